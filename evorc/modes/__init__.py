"""What a model is for. A mode is one file, and one line here."""

from typing import Literal

from evorc.modes.base import Mode
from evorc.modes.classify import Classify
from evorc.modes.forecast import Forecast
from evorc.modes.generate import Generate
from evorc.modes.label import Label
from evorc.modes.predict import Predict
from evorc.modes.regress import Regress
from evorc.modes.simulate import Simulate

#: Those that `task.mode` can name. To classify each step is what the data makes of "classify".
ModeName = Literal["predict", "generate", "simulate", "classify", "forecast", "regress"]

MODES: dict[str, Mode] = {
    str(mode): mode
    for mode in (Predict(), Generate(), Simulate(), Classify(), Label(), Forecast(), Regress())
}
