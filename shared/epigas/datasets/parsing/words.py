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
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", header
    )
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


DATE = Meaning(
    "date* *datum *dato data fecha fec dt дата *日期* *日付* *年月日 날짜 일자 ημερομηνια tarih timestamp tanggal ngay "
    "paivamaara pvm kuupaev"
)
DAY = Meaning("day days t time tag dia dias jour giorno dag den dzien день 日 天")
TIME = Meaning("t time period periode periodo zeit zeitraum tiempo temps tid aika")
WEEK = Meaning(
    "*week* wk yyyyww *woche kw semana* semaine settimana *vecka vecko* uge ugenummer ugenr uke ukenummer ukenr "
    "viikko tydzien tyden tyzden hafta minggu savaite nadal saptamana teden tjedan седмица тиждень неделя "
    "εβδομαδα *週* *周* 주 주차"
)
MONTH = Meaning("*month yyyymm *monat mes mois mese maand manad maned kuukausi miesiac mesic bulan месяц 月 月份 월")
YEAR = Meaning(
    "*year yr *jahr ano anio annee anno jaar ar aar vuosi rok aasta metai yıl tahun "
    "godina год рік 年 年份 *年度 년 연도"
)
NUMBERING = Meaning(
    "no nr nro num number numero nummer index of de del da do di since study outbreak epidemic mmwr iso epi* cdc "
    "calendar report* onset current start* end* notif* 發病 发病"
)
ISO_WEEKS = Meaning("iso* kw kalenderwoche meldewoche")
MMWR_WEEKS = Meaning("mmwr* cdc")
STARTING = Meaning("*start* ini begin* commencing from von anfang inicio desde debut inizio")
ENDING = Meaning(
    "end ends *ending* *ended enddate weekend* ende bis fin fim fine hasta einde eind slut "
    "terminant termin* w_e week_to through al"
)
VERSION = Meaning(
    "as_of asof issue issued version* revision vintage release snapshot* publi* update* *stand extract* scrape* "
    "download* retrieved accessed actualizacion atualizacao corte versao versione"
)

CODE = Meaning(
    "id ids uid uuid guid *fips *code codes codigo codice cod kod zip postcode plz ags iso nuts lau geoid ibge insee "
    "ubigeo"
)
ROW_NUMBER = Meaning("id index idx row no nr unnamed unnamed_0 objectid fid")
PERSON = Meaning("id case_id case_no case_number case_code *patient* caseid person* record* subject* name")
PATIENT = Meaning("patient* case caseid person subject paciente caso")
COORDINATE = Meaning("lat lon long lng latitud* longitud*")
AGE = Meaning("age age_years age_in_years age_yrs alter edad eta idade возраст 年齢 年龄")
AGES = Meaning(
    "age ages agegr* agecat* ageband* ageclass* alter* *altersgruppe* altersklasse* edad* eta idade etari* leeftijd* "
    "alder* aldr* ika ikaryhma wiek* vek* возраст* *年齢* *年龄* *年齡* *年代* *연령* 나이"
)
SEXES = Meaning(
    "sex sexe sexo sesso gender genero geschlecht geslacht kon kjonn køn kjønn sukupuoli "
    "plec pohlavi пол *性别* *性別* 성별"
)
MALE = Meaning(
    "m male* man men boys mannlich maennlich manner h homme* masc* hombre* homens homem maschi* муж* 男* 남*"
)
FEMALE = Meaning(
    "f w v k female* woman women girls weiblich frauen femme* femen* femin* mujer* mulher* femmin* vrouw* kvinn* "
    "жен* 女* 여*"
)
NOTE = Meaning("note* comment* remark* source* url link flag* bemerkung* anmerkung* nota* fuente observacion*")
TRAIT = Meaning("race ethnic* variant* strain outcome group")
LEVEL = Meaning("level* niveau nivel livello ebene granularit* areatype")
SORT = Meaning("type typ tipo kind scale")
VARIABLE = Meaning(
    "type variable measure metric indicator status series category kind case_type parameter label disease "
    "condition pathogen"
)
QUANTITY = Meaning(
    "type* typ tipo variable* measure* metric* indicat* indikator* indicador* signal target statistic* status series "
    "outcome parameter kennzahl merkmal unit units einheit unidad unite mittari quantile disease* pathogen* "
    "krankheit enfermedad maladie doenca"
)
UNCONFIRMED = Meaning("discard* descart* negativ* ruled_out not_a_case omit* excluded duplicate*")
PLACES = (  # from the largest to the smallest
    Meaning("continent* kontinent"),
    Meaning("countr* nation pais pays paese land stato kraina страна *国* *國* 국가"),
    Meaning(
        "state* provin* *region* reg regiao regio *bundesland* ccaa comunidad* estado entidad* uf canton* kanton* "
        "prefecture* pref wojewodztwo voivod* kraj fylke* lan maakunta maakond oblast governorate* negeri "
        "регион область *省* *県* 지역 시도"
    ),
    Meaning(
        "county counties distri* *kreis* bezirk* depart* dep municip* comun* commune* city cities town* ciudad cidade "
        "ville stadt gemeente* gemeinde* kommun* kunta powiat* gmina okres* obec concelho* parish* borough* village* "
        "ward* neighbo* barrio bairro localidad* arrondissement* tract sector* chiefdom daerah kabupaten "
        "район город *市* *区* *區* *鄉* 시군구"
    ),
    Meaning(
        "location* area* place* geograph* geo entity territor* jurisdiction* gebiet ort lugar lieu zone* zona site "
        "school facility adm admin nuts *fips zip zipcode postcode plz ubigeo ibge board hb authority council lga "
        "division* island* *地区* *地域*"
    ),
)
ELSEWHERE = Meaning(
    "travel* visit* origin* origen birth* nacimiento exposure expos* import* acqui* nationality procedencia destin* "
    "viaje*"
)
GEOGRAPHY = Meaning("national nationwide regional local subnational upper lower utla ltla msa hrr hhs 0 1 2 3")
GROUP_OF_COUNTRIES = Meaning(
    "africa* america* asia* europe* oceania antarctica eu eea union income pacific mediterranean caribbean middle_east"
)

TOTAL = Meaning(
    "total totals totale totales totaal totalt grand_total sum summe gesamt insgesamt all alle alla todos todas tous "
    "toutes tutti kaikki celkem world global worldwide national nationwide nacional overall both both_sexes ambos "
    "ambos_sexos all_ages all_regions all_areas all_states all_age_groups all_sexes all_genders all_persons tous_ages "
    "persons ensemble all_countries all_counties all_districts statewide citywide bundesweit riket razem ogolem "
    "ogołem всего итого 合計 総計 総数 全国 总计 合计 전국 합계"
)
WHOLE_PLACE = Meaning("world global worldwide national nationwide nacional statewide citywide")  # only among places
SUBTOTAL = Meaning("total totale totalt totaal subtotal gesamt insgesamt summe итого")
EVERY = Meaning("all alle alla any todos todas tous toutes tutti tutte kaikki overall combined")
OF_WHICH = Meaning("of_which thereof dont davon darunter di_cui waarvan varav de_los_cuales dos_quais")
AGE_IN_WORDS = Meaning("child* adult* infant* elder* senior* kinder erwachsene* enfant* nino* bambin*")
REMAINDER = Meaning("other* rest remain* andere* otr* autre* except excl*")

CASES = Meaning(
    "case cases confirm* infect* infiziert* fall falle faelle fallzahl* casos caso casi cas gevallen "
    "случа* заболевш* *确诊* *感染者* *病例* *확진*"
)
DEATHS = Meaning(
    "death deaths dead died deceased fatalities tote todesf* verstorben* fallecid* muert* defunciones obitos mortes "
    "deces deceduti decessi morti overleden смерт* умерш* *死亡* *사망*"
)
RECOVERED = Meaning("recover* cured genes* recuperad* curad* gueri* guariti dimessi выздоров* *治愈* *回復* *완치*")
COUNT = Meaning(
    "count counts n nb number num anzahl* antal* aantal* numero nombre liczba pocet total* incidence positiv* tests "
    "detections admissions patients"
)
INCIDENCE = Meaning("inciden* inc incid")
NEW = Meaning(
    "new daily weekly inciden* inc incid increase change neu* taglich* nuev* diari* nouveau* nouvel* nuov* novos novas "
    "variazione newcase* newdeath* nieuw* nya nye nowe *admission* admitted ingressi нов* *新增* *新規* *신규*"
)
CUMULATIVE = Meaning("cum cumul* cumsum cumcase* cumdeath* kumul* acum* accumul* to_date *累计* *累積* *累計* *누적*")
SO_FAR = Meaning("total totale totales totaal gesamt* всего")
CURRENT = Meaning(
    "active activ* aktiv* aktuell* attual* actual current* now prevalence bed beds bedden bezet* "
    "totale_positivi betten *belegung belegt occup* "
    "ocupa* census in_hospital in_icu inpatient* hosp rea intensive_care terapia ricoverati internados isolament* pop "
    "population* *现有* *入院中*"
)
BIRTH = Meaning("birth* dob nac nacimiento nascimento naissance geburt*")
RATE = Meaning("*rate rates per pro por *inzidenz* inz tasa taxa taux tasso 100_k 100000 100_000 *定点*")
NOT_OF_EVENTS = Meaning("% percent* pct positiv* growth fatality letal* reproduc* km mile")
WINDOW = re.compile(r"(?<![\d.])\b(7|14|28) (?:d|t|days?|tage?n?|dias|jours|j|giorni)\b")
SUSCEPTIBLE = Meaning("s susceptible*")
COMPARTMENT = Meaning("s e i susceptible* exposed infected infectious infective*")
IN_CARE = Meaning("icu uci hospital* ospedal* intensiv* ventilat* vent")  # published both as a census and as a total
RATIO = Meaning(
    "% percent* pct perc prop proportion* share fraction anteil* *quote *rate rates ratio per pro_100 por_100 mean "
    "average avg median promedio media index densit* dichte r rt *reproduktionszahl *inzidenz* inz "
    "ia_14 ia_7 ti zapadalnosc* tasa taxa taux tx "
    "tasso porcent* pourcent* prozent* positivity positividad cfr 100_k 100000 100_000 1_m inc_100 quantile ci "
    "weighted unweighted *率* *定点* *율*"
)
NOT_RATIOS = Meaning("moderate severe_moderate accurate separate corporate inaccurate governorate emirate")
PER_PERIOD = re.compile(r"\b(?:per|pro|por) (?:day|week|month|year|dag|vecka|tag|woche|dia|semana|date|region)\b")
NEW_PLACES = Meaning(
    "new_york new_jersey new_mexico new_hampshire new_zealand new_south new_brunswick new_delhi "
    "new_caledonia new_guinea new_england nuevo_leon"
)
SEASON = Meaning("season saison temporada stagione")
DENSITY = Meaning("densi* *dichte плотность *密度*")


def names_a_ratio(header: str) -> bool:
    return RATIO.within(PER_PERIOD.sub("", NOT_RATIOS.removed_from(header)))


def counts_people(header: str) -> bool:
    return any(each.within(header) for each in (CASES, DEATHS, RECOVERED, COUNT, NEW)) and not names_a_ratio(header)
