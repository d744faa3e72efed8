"""What a column's name says, however it is spelt."""

import re
import unicodedata

_AXES = {
    "x": "x|e|east|easting|eastings|este|leste|rechtswert",
    "y": "y|n|north|northing|northings|norte|nord|hochwert",
    "z": "z|rl|elev|elevation|elevacion|cota|altitude|altitud|hohe",
}
_OF_A_CENTRE = "c|cen|cent|centre|center|centro|centroid|mid|world|coord|coordinate|loc|pos|utm|mga|block|blk|m|ft"


def words(name: str) -> list[str]:
    """The name's words, in lower case and without accents. A % is a word of its own."""
    name = re.sub(r"\{s[:0-9]*\}", " ", name)  # a realization's number
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+|[%$]", plain.casefold())


def axis_of(name: str) -> str | None:
    """The axis, if the name is that of a centroid's coordinate. A leading _ marks a size."""
    joined = "" if name.startswith("_") else "".join(words(name))
    pattern = rf"({_OF_A_CENTRE})*({{}})({_OF_A_CENTRE})*"
    for axis, names in _AXES.items():
        # A lone e or n is a direction, but with more letters it could be anything.
        if re.fullmatch(pattern.format(re.sub(r"\|[en]\|", "|", names)), joined) or joined in names.split("|"):
            return axis
    return None


def is_depth(name: str) -> bool:
    return bool({"depth", "profundidad", "profundidade", "profondeur", "tiefe", "teufe"}.intersection(words(name)))


def axis_columns(columns: list[str]) -> list[str] | None:
    """The columns that are named as x, y and z. A one-letter name for a direction is the last resort."""
    by_likelihood = sorted(columns, key=lambda column: column.casefold() in ("e", "n"))
    found = [next((column for column in by_likelihood if axis_of(column) == axis), None) for axis in _AXES]
    return None if None in found else list(map(str, found))
