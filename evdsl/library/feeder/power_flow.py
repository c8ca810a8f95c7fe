"""The AC power flow of a radial feeder, by backward and forward sweeps over all periods at once.

Everything is per unit. An array has a row for each bus or line, and a column for each period.
"""

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Array, Floats, Ints

# A period has converged once no squared voltage moves by more than this in a sweep.
_TOLERANCE = 1e-12
# Convergence slows near voltage collapse. A period that needs more sweeps counts as collapsed.
_MOST_SWEEPS = 2000


@dataclass(frozen=True, eq=False)
class Network:
    """A radial feeder. Each line points away from its root, and comes after the line that feeds it.

    `shunt` is the complex power that a bus draws at 1 p.u. `charging` is the reactive power that a line gives at 1
    p.u., half at each end. Only the roots' entries of `set_voltage` count.
    """

    tail: Ints
    head: Ints
    impedance: Array
    charging: Floats
    tail_tap: Floats
    head_tap: Floats
    shunt: Array
    set_voltage: Floats


@dataclass(frozen=True, eq=False)
class Flow:
    """The solution of the power flow.

    `drawn` is the complex power of a bus and everything beyond it. `apparent` is a line's apparent power, at the end
    where it is larger. `entering` is the complex power into its impedance, and `sending` the squared voltage there.
    In a period without a solution all values are NaN, and `collapse` is the bus where the voltage collapsed. In
    any other period `collapse` is -1.
    """

    voltage: Floats
    drawn: Array
    current: Floats
    apparent: Floats
    losses: Floats
    collapse: Ints
    entering: Array
    sending: Floats


def solve(network: Network, demand: Array) -> Flow:
    """Solve the power flow for constant-power loads. `demand` is each bus's complex power in each period."""
    periods = demand.shape[1]
    squared = np.repeat(network.set_voltage[:, None] ** 2, periods, axis=1)
    collapse = np.full(periods, -1)
    unsettled = np.arange(periods)
    # The first sweep starts from the voltages without load, which the taps set.
    for line, (tail, head) in enumerate(zip(network.tail, network.head)):
        squared[head] = squared[tail] * (network.head_tap[line] / network.tail_tap[line]) ** 2
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SWEEPS):
            if not len(unsettled):
                break
            before = squared[:, unsettled]
            after = _forward(network, before, _backward(network, before, demand[:, unsettled])[1])
            squared[:, unsettled] = after
            failed = ~(after[network.head] > 0)
            if (lost := failed.any(axis=0)).any():
                collapse[unsettled[lost]] = network.head[failed[:, lost].argmax(axis=0)]
            unsettled = unsettled[~lost & (np.abs(after - before).max(axis=0) > _TOLERANCE)]
        collapse[unsettled] = squared[:, unsettled].argmin(axis=0)
        squared[:, collapse >= 0] = np.nan
        return _flow(network, squared, demand, collapse)


def _backward(network: Network, squared: Floats, demand: Array) -> tuple[Array, Array]:
    """The power that each bus draws, and the power that leaves each line's impedance, at these voltages."""
    drawn = demand + network.shunt[:, None] * squared
    sending, receiving = _inner_voltages(network, squared)
    received = np.empty(sending.shape, complex)
    for line in reversed(range(len(network.tail))):
        half = 0.5j * network.charging[line]
        power = received[line] = drawn[network.head[line]] - half * receiving[line]
        lost = network.impedance[line] * ((power.real**2 + power.imag**2) / receiving[line])
        drawn[network.tail[line]] += power + lost - half * sending[line]
    return drawn, received


def _forward(network: Network, squared: Floats, received: Array) -> Floats:
    """Update the squared voltages from the roots outwards.

    Each is the larger root of a quadratic, which has no real root if the line can't carry its load.
    """
    squared = squared.copy()
    drop = network.impedance.conj()[:, None] * received
    size = drop.real**2 + drop.imag**2
    for line, (tail, head) in enumerate(zip(network.tail, network.head)):
        middle = squared[tail] / (2 * network.tail_tap[line] ** 2) - drop[line].real
        squared[head] = (middle + np.sqrt(middle**2 - size[line])) * network.head_tap[line] ** 2
    return squared


def _inner_voltages(network: Network, squared: Floats) -> tuple[Floats, Floats]:
    sending = squared[network.tail] / network.tail_tap[:, None] ** 2
    return sending, squared[network.head] / network.head_tap[:, None] ** 2


def _flow(network: Network, squared: Floats, demand: Array, collapse: Ints) -> Flow:
    drawn, received = _backward(network, squared, demand)
    sending, receiving = _inner_voltages(network, squared)
    current = np.abs(received) / np.sqrt(receiving)
    lost = network.impedance[:, None] * current**2
    sent = received + lost - 0.5j * network.charging[:, None] * sending
    apparent = np.maximum(np.abs(sent), np.abs(drawn[network.head]))
    return Flow(np.sqrt(squared), drawn, current, apparent, lost.real.sum(axis=0), collapse, received + lost, sending)
