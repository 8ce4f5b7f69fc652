"""Open an estimator that release 0.1.0 pickled."""

import io
import pickle
import warnings
from typing import Any

import numpy as np

from evorc.data.columns import Columns
from evorc.data.scaler import Scaler
from evorc.models.model import Model
from evorc.modes import MODES

_MOVED = {
    ("evorc.models.outputs", "Trained"): ("evorc.readouts.trained", "Trained"),
    ("evorc.reservoirs.node_kernel", "Plan"): ("evorc.reservoirs.node_kernel", "NodePlan"),
    ("evorc.tasks.base", "Columns"): ("evorc.data.columns", "Columns"),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(*_MOVED.get((module, name), (module, name)))


def unpickled(content: bytes) -> dict[str, Any]:
    """An estimator's attributes, as they are called today."""
    state: dict[str, Any] = _Unpickler(io.BytesIO(content)).load()
    if "_next_label" not in state:
        return state
    state["_training_index"] = None
    if state.pop("_next_label") is not None and state["continues"] == "auto":
        warnings.warn(
            "An earlier evorc pickled this estimator without its training rows' index, so new "
            "rows are taken to follow those wherever their index starts. Fit it again, or set "
            "continues to False for rows that do not.",
            stacklevel=3,
        )
    if "_offset" in state:
        moments = np.atleast_1d(state.pop("_offset"), state.pop("_scale"))
        state["_scaler"] = Scaler(moments[0], moments[1], state.pop("_logged"))
    if old := state.get("model_"):
        columns = Columns(**vars(old._columns))  # with the defaults of the fields that it lacks
        state["model_"] = Model(old._ensemble, MODES[old.mode], columns, old.about, old._intervals)
    return state
