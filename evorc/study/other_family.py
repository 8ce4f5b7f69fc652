"""Give a study another family, as a comparison of families does."""

from typing import Any

from pydantic import ValidationError

from evorc import bundled
from evorc.families import FAMILIES
from evorc.families.base import Family
from evorc.families.networks import DistanceNetwork
from evorc.refinement.settings import REFINABLE
from evorc.spaces.layers import read_layer


def leave_out_foreign(tables: dict[str, Any], kind: Any) -> list[str]:
    """Remove what only the study's own family has, if `kind` is another. Return a note of it."""
    reservoir, search = tables.get("reservoir"), tables.get("search")
    own = reservoir.get("kind") if isinstance(reservoir, dict) else None
    names = [name for name in (own, kind) if isinstance(name, str) and name in FAMILIES]
    if len(set(names)) < 2 or not isinstance(reservoir, dict):
        return []
    old, new = (FAMILIES[name] for name in names)
    keys = [key for key in reservoir if _takes(old, key, reservoir) > _takes(new, key, reservoir)]
    genes = search.get("genes") if isinstance(search, dict) else None
    genes = genes if isinstance(genes, dict) else {}
    foreign = _genes(old) - _genes(new)
    dropped = [name for name in genes if name in foreign]
    for table, unused in ((reservoir, keys), (genes, dropped)):
        for name in unused:
            del table[name]
    left_out = [*(f"reservoir.{key}" for key in keys), *(f"search.genes.{one}" for one in dropped)]
    left_out += _unrefinable(tables.get("refine"), names[1])
    return [f"left out for the {kind}, which lacks them: {', '.join(left_out)}."] * bool(left_out)


def _unrefinable(refine: Any, kind: str) -> list[str]:
    """Take out of [refine] what the family cannot have, and name it."""
    takes = {"steps": kind in REFINABLE, "dense": issubclass(FAMILIES[kind], DistanceNetwork)}
    given = refine if isinstance(refine, dict) else {}
    return [f"refine.{key}" for key, taken in takes.items() if not taken and given.pop(key, 0)]


def _takes(family: type[Family], key: str, table: dict[str, Any]) -> bool:
    """Whether the family has this setting. An ESN has a max_delay, but only one of 0."""
    if key not in family.model_fields:
        return False
    try:
        family.model_validate({key: table[key]})
    except ValidationError as error:
        return not any(problem["loc"] for problem in error.errors())
    return True


def _genes(family: type[Family]) -> set[str]:
    return {entry[0] for entry in read_layer(str(family.genes), bundled.SPACES, "genes")}
