"""The metals that a column's name may stand for. The economics are round figures of the right order, and no quotes."""

import re
from dataclasses import dataclass

from gpuopt.formats.column_names import words

GRAMS_IN_AN_OUNCE = 31.1035
# A unit of grade, as a share of the rock's mass.
SHARE_OF = {"%": 1e-2, "ppm": 1e-6, "g/t": 1e-6, "ppb": 1e-9, "oz/t": 34.2857e-6, "fraction": 1.0, "cpht": 2e-9}


@dataclass(frozen=True)
class Metal:
    name: str  # of its attribute
    spellings: str = ""
    unit: str = "%"  # the usual one
    ore_grade: float = 0  # a usual one
    price: float = 0  # for a tonne, or an ounce where the unit is g/t, or a carat; 0 for an impurity
    recovery: float = 0.85
    milling: float = 10  # the cost of a tonne
    least: float = 0  # the grade under which it is an impurity in another metal's ore


METALS = (
    Metal("cu", "cu|copper|cobre|kupfer|cuivre", "%", 0.6, 8000, 0.88),
    Metal("au", "au|gold|oro|ouro", "g/t", 1, 2000, 0.9, 15),
    Metal("ag", "ag|silver|plata|prata", "g/t", 40, 25, 0.8, 15),
    Metal("pt", "pt|platinum", "g/t", 1.5, 950, 0.8, 15),
    Metal("pd", "pd|palladium", "g/t", 1.5, 1000, 0.8, 15),
    Metal("ni", "ni|nickel|niquel", "%", 0.6, 16000, 0.7, 14),
    Metal("zn", "zn|zinc|zinco", "%", 4, 2200, 0.85, 18),
    Metal("pb", "pb|lead|plomo|chumbo", "%", 2, 1800, 0.85, 18),
    Metal("mo", "mo|moly|molybdenum|molibdeno", "%", 0.05, 35000, 0.7),
    Metal("co", "co|cobalt|cobalto", "%", 0.1, 25000, 0.6, 18),
    Metal("sn", "sn|tin|estano", "%", 0.4, 25000, 0.7, 15),
    Metal("li2o", "li2o", "%", 1.2, 12000, 0.7, 30),
    Metal("u3o8", "u3o8", "%", 0.05, 130000, 0.85, 20),
    Metal("wo3", "wo3", "%", 0.25, 25000, 0.7, 15),
    Metal("v2o5", "v2o5", "%", 0.8, 12000, 0.7, 30, least=0.2),
    Metal("carats", "cpht|diamond|diamonds", "cpht", 40, 120, 0.95, 8),
    Metal("fe", "fe|iron|hierro|ferro", "%", 50, 110, 0.85, 8, least=20),
    Metal("mn", "mn|manganese", "%", 35, 300, 0.8, 10, least=15),
    Metal("al2o3", "al2o3|alumina|al", "%", 45, 80, 0.9, 5, least=30),
    Metal("p2o5", "p2o5", "%", 20, 300, 0.75, 12, least=5),
    Metal("tio2", "tio2", "%", 8, 400, 0.75, 6, least=4),
    Metal("silica", "si|sio2|silica"),
    Metal("phosphorus", "p|phos|phosphorus"),
    Metal("sulphur", "s|sulphur|sulfur"),
    Metal("arsenic", "as|arsenic"),
    *(Metal(name, name) for name in ("mgo", "cao", "loi", "sb", "hg")),
)
UNIT_WORDS = {
    **dict.fromkeys(("%", "pct", "pc", "per", "perc", "percent"), "%"),
    **{"ppm": "ppm", "ppb": "ppb", "gpt": "g/t", "gt": "g/t", "opt": "oz/t", "ozt": "oz/t", "frac": "fraction"},
}
GRADE_WORDS = "grade|ley|teor|teneur|gehalt"
BEST_ESTIMATES = "ok|k|kr|krig|kriged|final|fin|est|estimate|t|tot|total"
_OTHER_WORDS = f"id|idw|nn|sk|mik|sim|real|r|fa|cap|cut|eq|[0-9]+|{GRADE_WORDS}|{BEST_ESTIMATES}|{'|'.join(UNIT_WORDS)}"
NO_GRADE = re.compile(
    "k?var|kv|variance|sd|std|stdev|lagrange|lg|rec|recov|recovery|price|cost|class|cat|dist|n?samp|n?samples|ns|count|pass|"
    "slope|sor|ke|flag|domain|dom|zone|code|off|cutoff|prob|value|nsr|rev|revenue|ratio|holes|type|rock|lith|litho|"
    "id|ijk|i?[ijkxyz]|index|phase|pushback|period|year|hardness|bwi"
)


def metal_in(column: str) -> Metal | None:
    """The metal that the column is named for, unless it is named as something other than an amount of it."""
    found = words(column)
    if any(NO_GRADE.fullmatch(word) and word not in ("id", "k") for word in found):
        return None
    for pattern in ("({})", f"(t|tot|total|{GRADE_WORDS})?({{}})({_OTHER_WORDS})*"):
        for metal in METALS:
            named = [word for word in found if re.fullmatch(pattern.format(metal.spellings), word)]
            # The short names of impurities are parts of many other names.
            is_alone = all(re.fullmatch(f"{metal.spellings}|{_OTHER_WORDS}", word) for word in found)
            if named and (metal.price or (is_alone and found[0] in metal.spellings.split("|"))):
                return metal
    return None
