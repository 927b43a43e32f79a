"""What headers and labels tend to mean, in the languages that health agencies most often publish in."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=65_536)
def plain(text: str) -> str:
    """Lower case, without accents, and with single spaces."""
    if not text.isascii():
        text = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.casefold().split())


@lru_cache(maxsize=65_536)
def words(header: str) -> str:
    """A header as plain words: `countyFIPS` and `County_fips` both give `county fips`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", header)
    return " ".join(re.findall(r"[^\W_]+|%", plain(spaced)))


def ascii_digits(text: str) -> str:
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text).replace("٫", ".").replace("٬", " ")
    return "".join(str(unicodedata.decimal(each, each)) for each in text)


def code_or_name(label: str) -> str:
    """The form in which labels are compared: codes match with or without leading zeros."""
    code = label.removesuffix(".0")  # as a data frame writes a column of codes that has gaps
    return (code.lstrip("0") or "0") if code.isdigit() else plain(label)


class Meaning:
    """Words that signal one thing. A * stands for any letters, as in compounds and in unspaced scripts."""

    def __init__(self, vocabulary: str) -> None:
        choices = "|".join(plain(word).replace("*", r"\w*").replace("_", " ") for word in vocabulary.split())
        self._pattern = re.compile(rf"(?<!\S)(?:{choices})(?!\S)")

    def within(self, header: str) -> bool:
        return self._pattern.search(words(header)) is not None

    def names(self, header: str) -> bool:
        """Whether that is all that the header says."""
        return self._pattern.fullmatch(words(header)) is not None

    def removed_from(self, header: str) -> str:
        return " ".join(self._pattern.sub("", words(header)).split())


DATE = Meaning("date* *datum data fecha dato дата *日期* *日付* 날짜 ημερομηνια tarih timestamp")
DAY = Meaning("day days t time tag dia dias jour giorno dag день 日 天")
WEEK = Meaning("*week* wk *woche kw semana semaine settimana vecka uge uke tydzien неделя *週* *周*")
MONTH = Meaning("month monat mes mois mese maand месяц 月")
YEAR = Meaning("*year yr *jahr ano annee anno jaar rok год 年")
NUMBERING = Meaning("no nr num number index of since study outbreak epidemic")
ISO_WEEKS = Meaning("iso* kw kalenderwoche meldewoche")
MMWR_WEEKS = Meaning("mmwr* cdc")

CODE = Meaning(
    "id ids uid *fips code codes codigo codice cod zip zipcode postcode plz ags iso nuts lau geoid ibge insee"
)
ROW_NUMBER = Meaning("id index idx row no nr unnamed unnamed_0 objectid fid")
PERSON = Meaning("id case_id case_no case_number case_code *patient* caseid person* record* subject* name")
COORDINATE = Meaning("lat latitude lon long lng longitude latitud longitud")
AGE = Meaning("age age_years age_in_years age_yrs alter edad eta idade возраст 年齢 年龄")
NOTE = Meaning("note* comment* remark* source* url link flag* bemerkung* anmerkung* nota* fuente observacion*")
TRAIT = Meaning("age* sex* gender alter* geschlecht edad sesso eta race ethnic* variant* strain outcome group")
LEVEL = Meaning("level* niveau nivel livello ebene granularit* area_type region_type geo_type location_type areatype")
VARIABLE = Meaning(
    "type variable measure metric indicator status series category kind case_type parameter label disease "
    "condition pathogen"
)
PLACES = (  # from the largest to the smallest
    Meaning("continent* kontinent"),
    Meaning("countr* nation pais pays paese land stato страна *国* 국가"),
    Meaning(
        "state* provin* *region* bundesland ccaa comunidad estado canton kanton prefecture "
        "регион область *省* *県* 지역"
    ),
    Meaning("county counties district* *kreis* bezirk depart* municip* comun* commune city town район город *市* *区*"),
    Meaning(
        "location area* place geograph* geo entity territor* jurisdiction* gebiet ort lugar zone site school "
        "*地区* *地域*"
    ),
)

TOTAL = Meaning(
    "total totals totale totales totaal grand_total sum summe gesamt insgesamt all alle todos todas tous tutti "
    "world global worldwide national nationwide overall both both_sexes all_ages all_regions all_areas all_states "
    "all_age_groups tous_ages persons ensemble "
    "all_countries all_counties all_districts statewide razem ogolem всего итого 合計 総計 全国 总计 合计 전국 합계"
)
SUBTOTAL = Meaning("total totale subtotal gesamt insgesamt summe итого")

CASES = Meaning(
    "case cases confirm* infect* infiziert* fall falle faelle fallzahl* casos caso casi cas gevallen "
    "случа* заболевш* *确诊* *感染者* *病例* *확진*"
)
DEATHS = Meaning(
    "death deaths dead died deceased fatalities tote todesf* verstorben* fallecid* muert* defunciones obitos mortes "
    "deces deceduti decessi morti overleden смерт* умерш* *死亡* *사망*"
)
RECOVERED = Meaning("recover* cured genes* recuperad* curad* gueri* guariti dimessi выздоров* *治愈* *回復* *완치*")
COUNT = Meaning("count counts n number num anzahl* numero nombre total* incidence positiv* tests admissions patients")
NEW = Meaning(
    "new daily weekly inciden* increase change neu* taglich* nuev* diari* nouveau* nouvel* nuov* novos variazione "
    "nieuw* admissions нов* *新增* *新規* *신규*"
)
CUMULATIVE = Meaning("cum cumul* cumsum kumul* acum* accumul* to_date *累计* *累積* *累計* *누적*")
SO_FAR = Meaning("total totale totales totaal gesamt* всего")
CURRENT = Meaning(
    "active activ* aktiv* aktuell* attual* current* prevalence bed beds occup* icu uci hospital* ospedal* ricoverati "
    "terapia isolament* pop population* *现有*"
)
RATIO = Meaning(
    "% percent* pct proportion share rate ratio per mean average avg median index densit* dichte r rt "
    "*reproduktionszahl inzidenz* tasa taux tasso positivity"
)
NEW_PLACES = Meaning(
    "new_york new_jersey new_mexico new_hampshire new_zealand new_south new_brunswick new_delhi "
    "new_caledonia new_guinea new_england nuevo_leon"
)
ENDING = Meaning("end ending ended ende bis fin")
SEASON = Meaning("season saison temporada stagione")
DENSITY = Meaning("densi* *dichte плотность *密度*")
