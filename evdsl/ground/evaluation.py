"""An evaluator that knows every operator of the language, those about chance included."""

from functools import partial

from evdsl.ground import corrections, stages
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.probability import expectation, reported_probability
from evdsl.ground.samples import sample
from evdsl.ir.expressions import Apply
from evdsl.ir.model import Model


def new_evaluator(model: Model | None = None, seed: int = 0) -> Evaluator:
    """An evaluator with `prob`, `expect` and `sample`, whose draws follow from `seed`."""
    evaluator = Evaluator()
    evaluator.model = model or evaluator.model
    if evaluator.model.options.zone:
        evaluator.use_zone(evaluator.model.options.zone)
    evaluator.extensions.update(prob=reported_probability, expect=expectation, sample=partial(sample, seed))
    evaluator.readers[corrections.READER] = corrections.load
    evaluator.readers[stages.READER] = stages.without_plan
    return evaluator


def with_seed(evaluator: Evaluator, seed: int) -> Evaluator:
    """An evaluator for another seed. It is the same one, with all it has computed, if the model draws no samples."""
    model = evaluator.model
    drawn = model.may_sample and any(isinstance(one, Apply) and one.operator == "sample" for one in model.expressions())
    return new_evaluator(model, seed) if drawn else evaluator
