"""What trap tables call their columns, in English, Portuguese and Spanish.

Patterns match names without case, accents or spaces. Where a role has several, the first wins.
"""

from typing import Literal

from aedes_fem.inputs.tables.mosquito_kinds import AEGYPTI, EGGS, FEMALE, MALE, TRAP

# A "rate" is a mean for each trap and night. A "share" has its positives and its numbers tested,
# and a "bare_share" is their ratio alone, from 0 to 1.
type Kind = Literal["count", "rate", "share", "bare_share", "cases"]

MEASURED: dict[Kind, str] = {
    "count": "count",
    "rate": "rate",
    "share": "count",
    "bare_share": "share",
    "cases": "number of cases",
}
# The roles for which several columns may be named.
ADDED_UP = ("count", "positive", "tested", "rate", "cases")

_DATE = "(date|data|fecha|dt)(of|de|da|do)?"
_NUMBER = "(n|no|nr|num|number|numero|total|qtd|qtde|quantidade|cantidad|count|counting)(of|de)?"
_CODE = "(id|code|cod|codigo|name|nome|nombre|no|num|number|numero)(de|da)?"
_UNIT = "( ?(m|dd|deg|degrees|decimal))?"
_PLACE = f"({TRAP}|decimal|collection|sample|site|gps|coord)"
PERIOD_START = f"{_DATE}(inicio|inicial|start)|(sample|week)?start(date)?|inicio"
WEEK_ENDING = "(epi)?week(end(ing|ed)?)(on|date)?"
WEEK_BEGINNING = "(epi)?week(start(ing)?|beginning|commencing|of)(on|date)?"
_NAMED_ONLY = ("(?!)",)  # this matches nothing

ROLES: dict[str, tuple[str, ...]] = {
    "x": (
        f"(x|lon|long|lng|longitude|longitud|east|easting){_UNIT}",
        f"{_PLACE}(x|lon|long|lng|longitude|longitud){_UNIT}",
    ),
    "y": (
        f"(y|lat|latitude|latitud|north|northing){_UNIT}",
        f"{_PLACE}(y|lat|latitude|latitud){_UNIT}",
    ),
    "date": (
        f"countingdatecollect|(collection|collect|collected|pickup|retrieval)date|"
        f"{_DATE}(collect|collected|collection|coleta|recolhimento|retirada|colecta|recoleccion)",
        f"(sample|week)?enddate|{_DATE}(end|fim|fin|final)",
        "date|data|fecha",
        f"(event|sample|sampling|trap|survey|inspection)date|{_DATE}(vistoria|inspecao|muestreo)",
        "collected",
        "weekending(on|date)?",
    ),
    "since": (
        f"since|(set|setup|deploy|deployment|installation)date|deployed|"
        f"{_DATE}(set|deployed|deployment|installed|instalacao|instalacion|colocacao|colocacion)",
        PERIOD_START,
    ),
    "day": ("days?|dia",),
    "month": ("month|mes",),
    "year": ("(epi|mmwr)(year)|anoepi(demiologico)?", "year|ano|anio"),
    "week": (
        "(epi|epidemiological|mmwr|disease)week|semanaepi(demiologica)?",
        "week|semana|se",
        "(epi)?yearweek|anosemana",
    ),
    "count": (
        "count|contagem|caught",
        "counts|individualcount|numcount|samplevalue|conteo|recuento|catch|abundance",
        f"({_NUMBER})?{EGGS}(count)?",
        f"({_NUMBER})?(mosquito(e?s)?|adult(o?s)|individuals|individuos)",
        "organismquantity|total|quantidade|cantidad",
    ),
    "positive": (f"({_NUMBER})?(positives?|positiv[oa]s?)",),
    "tested": (f"({_NUMBER})?(tested|screened|testad[oa]s|analisad[oa]s|analizad[oa]s)",),
    "rate": _NAMED_ONLY,
    "share": _NAMED_ONLY,
    "cases": (f"({_NUMBER})?(new|reported|confirmed|notified)?(dengue)?(cases|casos)",),
    "zone": _NAMED_ONLY,
    "area": _NAMED_ONLY,
    "effort": (
        f"({_NUMBER})?(trap)?nights|trapdays|effort|esforco|esfuerzo|noites|noches|"
        "daysset|dias(de)?(exposicao|exposicion)",
    ),
    "traps": (
        f"{_NUMBER}(traps|ovitraps|armadilhas|ovitrampas|trampas)|numtrap",
        f"{_NUMBER}buckets",
    ),
    "trap": (
        f"{TRAP}(id|code)|(id|cod|codigo)(de|da)?{TRAP}",
        f"{TRAP}({_CODE})?|{_CODE}{TRAP}|ovitrapgroupid",
        "(site|location|station)(id|code)",
        "name|nome|nombre",
        "(site|location|station)(name)?|point|ponto|punto|sitio",
    ),
    "species": (
        "species|especie",
        "speciesdisplayname|speciesname|taxon|scientificname|nomecientifico|nombrecientifico",
    ),
    "sex": ("sex|sexo", "sextype|sexname|samplesex"),
    "stage": ("(life|sample)?stage|estagio|estadio|fase",),
}
# Columns that have no role, but tell rows apart.
VISIT = "(event|collection|visit)id"
TRAP_TYPE = f"{TRAP}(type|acronym)|tipo(de)?{TRAP}|collectionmethod|samplingprotocol"
STATUS = f"({TRAP})?(status|situacao|problem|problembit|failed|malfunction)"


def with_species_pattern(sex: str | None) -> str:
    """Return the pattern of a column of counts that names the species, as "aegypti females" does.

    A `sex` of None is for a column that names no sex.
    """
    word = {"female": FEMALE, "male": MALE, None: f"adult(o?s)?|{EGGS}|"}[sex]
    return f"({_NUMBER})?(({word})({AEGYPTI})|({AEGYPTI})({word}))({_NUMBER})?"


def sex_alone_pattern(sex: str | None) -> str:
    """Return the pattern of a column of counts that names only a sex, as "females" does."""
    word = {"female": "females?|femeas|hembras", "male": "males?|machos", None: "(?!)"}[sex]
    return f"({_NUMBER})?({word})({_NUMBER})?"  # (?!) matches nothing


# The counts of a wide table, which has a column for each species or sex.
COUNTS_BY_SEX = "|".join(
    f"{with_species_pattern(sex)}|{sex_alone_pattern(sex)}" for sex in ("female", "male")
)
WIDE_COUNTS = f"{COUNTS_BY_SEX}|{with_species_pattern(None)}"
