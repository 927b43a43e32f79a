"""Rewrite openapi.json from the code, unless that would break a client of the file as it is."""

import json
import subprocess
import sys
from pathlib import Path

FILE = Path(__file__).with_name("openapi.json")
RELEASES = ["3aab3a8", "6df44dd"]  # commits
FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaks(old, new):
    """Each change from `old` to `new` that a generated client would notice."""
    found, seen = [], set()

    def schemas(was, now, place, sent):
        if was.get("$ref") != now.get("$ref"):
            found.append(f"{place}: its type's name changed")
        elif "$ref" not in was:
            inline(was, now, place, sent)
        elif (name := was["$ref"].rpartition("/")[2], sent) not in seen:
            seen.add((name, sent))
            schemas(old["components"]["schemas"][name], new["components"]["schemas"][name], name, sent)

    def inline(was, now, place, sent):
        before, after = members(was), members(now)
        if sent and (lost := before.keys() - after.keys()):
            found.append(f"{place}: no longer takes {sorted(lost)}")
        # A new named kind of object may appear in an answer; a new plain type, such as null, may not.
        if not sent and (plain := {key for key in after.keys() - before.keys() if not key.startswith("#")}):
            found.append(f"{place}: may now be {sorted(plain)}")
        for key in before.keys() & after.keys():
            (schemas if key.startswith("#") else same_type)(before[key], after[key], place, sent)

    def same_type(was, now, place, sent):
        changed = [word for word in ("const", "format", "pattern", "default") if was.get(word) != now.get(word)]
        if sent:
            changed += [word for word in FLOORS if now.get(word, -1e999) > was.get(word, -1e999)]
            changed += [word for word in CEILINGS if now.get(word, 1e999) < was.get(word, 1e999)]
            changed += ["enum"] * ("enum" in now and not set(was.get("enum", [...])) <= set(now["enum"]))
        found.extend(f"{place}: its {word} changed" for word in changed)
        required = set(was.get("required", ())), set(now.get("required", ()))
        for name in required[1] - required[0] if sent else required[0] - required[1]:
            found.append(f"{place}.{name}: is now {'required' if sent else 'optional'}")
        for name, before, after in kept(was.get("properties", {}), now.get("properties", {}), f"{place}."):
            schemas(before, after, f"{place}.{name}", sent)
        for word in ("items", "additionalProperties"):
            if isinstance(was.get(word), dict):
                schemas(was[word], now.get(word) or {}, f"{place}[]", sent)

    def kept(was, now, place):
        found.extend(f"{place}{name}: is gone" for name in was if name not in now)
        return [(name, was[name], now[name]) for name in was if name in now]

    def bodies(was, now, place, sent):
        for _, before, after in kept(was.get("content", {}), now.get("content", {}), f"{place} "):
            schemas(before.get("schema", {}), after.get("schema", {}), place, sent)

    for path, old_methods, new_methods in kept(old["paths"], new["paths"], ""):
        for method, was, now in kept(old_methods, new_methods, f"{path} "):
            place = f"{path} {method}"
            if (was["operationId"], was.get("tags")) != (now["operationId"], now.get("tags")):
                found.append(f"{place}: its id or tag changed")
            same_type(parameters(was), parameters(now), place, True)
            bodies(was.get("requestBody", {}), now.get("requestBody", {}), place, True)
            for status, before, after in kept(was["responses"], now["responses"], f"{place} "):
                bodies(before, after, f"{place} {status}", False)
    return found


def members(schema):
    union = schema.get("anyOf") or schema.get("oneOf")
    if not union:
        return {schema.get("$ref") or schema.get("type", "anything"): schema}
    default = {"default": schema["default"]} if "default" in schema else {}
    return {key: member | default for each in union for key, member in members(each).items()}


def parameters(operation):
    given = operation.get("parameters", [])
    return {
        "properties": {each["name"]: each["schema"] for each in given},
        "required": [each["name"] for each in given if each.get("required")],
    }


if __name__ == "__main__":
    text = subprocess.check_output([sys.executable, "-m", "epigas", "openapi"])
    if broken := breaks(json.loads(FILE.read_bytes()), json.loads(text)):
        sys.exit("\n".join(["This would break clients:", *broken]))
    FILE.write_bytes(text)
