"""`sample(value, s)`: the draw of a random value that is named s.

A draw is a function of the seed, the value's name and index, and s. So it is the same wherever it is written,
and stays the same when data is reordered or more scenarios are added.
"""

from hashlib import blake2b

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ground.random_terms import RandomValues
from evdsl.ground.references import positions
from evdsl.ir import members
from evdsl.ir.arrays import Array, Floats, Ints, mixed
from evdsl.ir.expressions import Apply, Ref
from evdsl.ir.laws import Marginals, normal_quantile
from evdsl.ir.model import Random
from evdsl.limits import require_size


def sample(seed: int, evaluator: Evaluator, expr: Apply, frame: Frame) -> Floats:
    value, scenario = expr.operands
    assert isinstance(value, Ref) and isinstance(value.symbol, Random)
    family = RandomValues(evaluator).family(value.symbol)
    rows = positions(evaluator, value, frame)
    if family.law == "moments":
        hint = "give it a law such as `normal` or `lognormal`"
        raise SpecError(f"`{value.symbol.name}` has only moments, so there is no law to draw from", expr.span, hint)
    stream = mixed(
        _digests(evaluator.codes(scenario, frame)) ^ mixed(np.array([_digest(f"{seed} {value.symbol.name}")]))
    )
    entries = np.zeros(len(family), np.uint64)
    for column in evaluator.domain(value.symbol).columns:
        entries = mixed(entries ^ _digests(column))
    if family.factor is None:
        return Marginals.of((family,)).take(rows).quantile(_uniform(mixed(stream ^ entries[rows])))
    streams, which = np.unique(stream, return_inverse=True)
    require_size(len(streams) * len(family), expr.span)
    levels = _uniform(mixed(streams[:, None] ^ entries))
    # Through the symmetric root of the correlations, the one factor that does not depend on the entries' order.
    directions = family.factor / np.where(family.deviation > 0, family.deviation, 1)[:, None]
    directions /= np.linalg.norm(directions, axis=0)
    draws = normal_quantile(levels.ravel()).reshape(levels.shape) @ directions @ family.factor.T
    return np.asarray(family.mean[rows] + draws[which, rows])


def _digest(text: str) -> np.uint64:
    return np.uint64(int.from_bytes(blake2b(text.encode(errors="replace"), digest_size=8).digest(), "little"))


def _digests(codes: Ints) -> Array:
    """Of the members themselves: the code of a string differs from run to run."""
    result = codes.astype(np.uint64)
    text = members.is_text(codes)
    distinct, which = np.unique(codes[text], return_inverse=True)
    result[text] = np.array([_digest(str(members.member(code))) for code in distinct.tolist()], np.uint64)[which]
    return mixed(result + np.uint64(0x9E3779B97F4A7C15))


def _uniform(bits: Array) -> Floats:
    return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2.0**52)
