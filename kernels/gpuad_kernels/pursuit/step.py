"""The pursuit at one time step, compiled for both the CPU and the GPU.

A member is a missing link or a chosen flow. Taking one in is a rank-one change of inv(S), which
is kept as a direction over the links, so the matrix itself is never copied. All workers of a
team make the same choices: they share the links and the flows, and worker 0 keeps the books.
"""

import math

from numba import uint64

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._team import mine, owns, team_max, team_sum, wait, worker
from gpuad_kernels.fused.loops import log, pick

Arrays = tuple[Array, ...]

# A flow's mark while the step is worked on.
FREE, CHOSEN, UNDONE = 0, 1, 2
# So that a step ends, however its choices conflict.
MAX_UNDONE = 6
# Columns of the members' scratch table. The rest of a row is the direction, then the mixture.
PIVOT, RIDGE, SIZE, VARIANCE, HEAD = 0, 1, 2, 3, 4


def pursue_step(
    t: int,
    cells: Arrays,
    network: Arrays,
    prior: Arrays,
    found: Arrays,
    numbers: tuple[float, float, float],
    most: int,
    rated: bool,
    scratch: Arrays,
) -> None:
    """Fill row t of `found`, or of its sizes alone unless `rated`.

    `scratch` is one team's part of `make_scratch`.
    """
    members, table, rival = scratch
    sizes, readings, log_ratios = found
    residual, present, pulls = cells
    starts, links, shares, inverse, precisions = network
    all_log_odds, variances, levels, relative_load, log_rise_odds = prior
    log_odds = all_log_odds[min(t, len(all_log_odds) - 1)]
    one, min_share, max_gap = numbers
    zero, half = one - one, one / (one + one)
    link_count, flow_count = residual.shape[1], pulls.shape[1]
    # Missing links make flows alike, and then rounding must not decide between them.
    tie = one + min_share * min_share
    mixture, diagonal = HEAD + link_count, len(inverse) == 1
    load, rise_odds = relative_load[t], log_rise_odds[0]
    fall_bonus = max(-rise_odds, zero)
    # The outputs serve as scratch until the end, when the last two become readings and ratios.
    mark, pull, precision = sizes[t], readings[t], log_ratios[t]

    def weigh(flow: int, size: float, own: float) -> float:
        """The log likelihood ratio of a reading of that size and precision."""
        possible = max(size, -levels[flow] * load)
        k = own * max(variances[flow], possible * possible)
        fit = own * possible * (size + size - possible)
        fall = min(max(half - half * size * math.sqrt(own), zero), one)
        return half * (fit * k / (one + k) - log(one + k)) - fall * rise_odds

    def impossible(flow: int, size: float, own: float) -> bool:
        """Whether the flow would fall by two deviations more than it can."""
        return half * (size + levels[flow] * load) * math.sqrt(own) < -one

    def on_route(flow: int, direction: Array) -> float:
        total = zero
        # Unsigned, so that no index is tested for counting from the end.
        for entry in range(uint64(starts[flow]), uint64(starts[flow + 1])):
            total += shares[entry] * direction[uint64(links[entry])]
        return total

    def along(member: int, row: int) -> float:
        """A member's route times the direction in that row."""
        if member >= flow_count:
            return table[row, HEAD + member - flow_count]
        return on_route(member, table[row, HEAD:])

    def add_link(link: int, share: float, row: int) -> None:
        if not diagonal:
            for other in mine(link_count):
                table[row, HEAD + other] += share * inverse[link, other]
        elif present[t, link] and owns(link):
            table[row, HEAD + link] += share * inverse[0, link]

    def update_flows(row: int, move: float, pivot: float) -> None:
        """Apply the rank-one change whose direction is in that row."""
        wait()
        direction, gain = table[row, HEAD:], one / pivot
        for flow in mine(flow_count):
            overlap = on_route(flow, direction)
            pull[flow] -= overlap * move
            precision[flow] -= overlap * overlap * gain
        wait()

    def take_in(row: int) -> float:
        """Fill the row for its member, and return how far that moves the fit."""
        member = members[row]
        for column in mine(link_count + len(members)):
            table[row, HEAD + column] = zero
        if member >= flow_count:
            add_link(member - flow_count, one, row)
        else:
            for entry in range(starts[member], starts[member + 1]):
                add_link(links[entry], shares[entry], row)
        for earlier in range(row):
            overlap = along(member, earlier) / table[earlier, PIVOT]
            for column in mine(link_count + row):
                table[row, HEAD + column] -= overlap * table[earlier, HEAD + column]
        wait()
        pivot, move = max(along(member, row), zero) + table[row, RIDGE], zero
        for link in mine(link_count):
            move += table[row, HEAD + link] * residual[t, link] / pivot
        move = team_sum(move, table)
        if worker() == 0:
            table[row, PIVOT], table[row, mixture + row] = pivot, one
            table[row, SIZE] = table[row, VARIANCE] = zero
            for earlier in range(row + 1):
                part = table[row, mixture + earlier]
                table[earlier, SIZE] += part * move
                table[earlier, VARIANCE] += part * part / pivot
        wait()
        return move

    def take_out(row: int, count: int) -> None:
        """Give the flows back what one of `count` members explained. Row `count` is scratch."""
        for link in mine(link_count):
            table[count, HEAD + link] = zero
        for later in range(row, count):
            part = table[later, mixture + row] / table[later, PIVOT]
            for link in mine(link_count):
                table[count, HEAD + link] += part * table[later, HEAD + link]
        update_flows(count, -table[row, SIZE] / table[row, VARIANCE], -table[row, VARIANCE])

    def read_member(row: int) -> tuple[float, float]:
        """A chosen flow's reading and its precision, without its own prior."""
        own = max(one / table[row, VARIANCE] - table[row, RIDGE], table[row, RIDGE] * min_share)
        return table[row, SIZE] / (table[row, VARIANCE] * own), own

    def first_precision(flow: int) -> float:
        if not diagonal:
            return precisions[flow]
        total = zero
        for entry in range(starts[flow], starts[flow + 1]):
            if present[t, links[entry]]:
                total += shares[entry] * shares[entry] * inverse[0, links[entry]]
        return total

    def is_open(flow: int) -> bool:
        return (mark[flow] != CHOSEN) & (precision[flow] > min_share * precisions[flow])

    def may_beat(flow: int, odds: float) -> bool:
        """By a bound on the log odds, which saves most logarithms."""
        needed = odds - log_odds[flow] - fall_bonus
        return half * pull[flow] * pull[flow] > needed * precision[flow]

    wait()
    missing = counted = 0
    # Independent links are left out by giving them no weight, and need no member.
    for link in range(0 if diagonal else link_count):
        counted += inverse[link, link] > zero
        if not present[t, link] and inverse[link, link] > zero:
            if worker() == 0:
                members[missing], table[missing, RIDGE] = flow_count + link, zero
            missing += 1
    # With no link left, no flow keeps any precision, and there is nothing to take in.
    is_blind = 0 < missing == counted
    missing *= not is_blind
    for flow in mine(flow_count):
        mark[flow], rival[flow] = FREE, -max_gap
        pull[flow], precision[flow] = pulls[t, flow], zero if is_blind else first_precision(flow)
    wait()

    # Rows below `taken` are filled, and the flows' pulls allow for those below `applied`.
    planned, taken, applied, undone = missing, 0, 0, 0
    while True:
        if taken < planned:
            move = take_in(taken)
            if taken == applied:
                update_flows(taken, move, table[taken, PIVOT])
                applied += 1
            taken += 1
            continue

        worst, lowest = -1, zero
        for row in range(missing, planned if undone < MAX_UNDONE else missing):
            size, own = read_member(row)
            odds = weigh(members[row], size, own) + log_odds[members[row]]
            if impossible(members[row], size, own):
                odds = -max_gap
            if odds < lowest * tie:
                worst, lowest = row, odds
        if worst >= 0:
            take_out(worst, planned)
            if worker() == 0:
                mark[members[worst]] = UNDONE
                for row in range(worst, planned - 1):
                    members[row], table[row, RIDGE] = members[row + 1], table[row + 1, RIDGE]
            wait()
            planned, taken, applied, undone = planned - 1, 0, planned - 1, undone + 1
            continue

        best, own_highest = flow_count, zero
        for flow in mine(flow_count if planned - missing < most else 0):
            if may_beat(flow, own_highest) and mark[flow] == FREE and is_open(flow):
                size = pull[flow] / precision[flow]
                odds = weigh(flow, size, precision[flow]) + log_odds[flow]
                if odds > own_highest * tie and not impossible(flow, size, precision[flow]):
                    best, own_highest = flow, odds
        highest = team_max(own_highest, table)
        if highest == zero:
            break
        # Of equal flows the first, as one worker would choose.
        best = int(
            -team_max(
                table.dtype.type(-best if own_highest * tie >= highest else -flow_count), table
            )
        )
        for flow in mine(flow_count if rated else 0):
            if may_beat(flow, highest - max_gap) and is_open(flow):
                ratio = weigh(flow, pull[flow] / precision[flow], precision[flow])
                rival[flow] = max(rival[flow], min(ratio - highest, -log_odds[flow]))
        wait()
        if worker() == 0:
            size = pull[best] / precision[best]
            members[planned], table[planned, RIDGE] = best, one / max(variances[best], size * size)
            mark[best] = CHOSEN
        wait()
        planned += 1

    for flow in mine(flow_count if rated else 0):
        is_read, own = is_open(flow), precision[flow]
        ratio = pick(is_read, weigh(flow, pull[flow] / own, own), zero)
        pull[flow] = pick(is_read, pull[flow] / math.sqrt(own), zero)
        precision[flow] = max(ratio, rival[flow])
    for flow in mine(flow_count):
        mark[flow] = zero
    wait()
    for chosen in mine(planned - missing):
        row = missing + chosen
        flow, (size, own) = members[row], read_member(row)
        sizes[t, flow], readings[t, flow] = table[row, SIZE], size * math.sqrt(own)
        log_ratios[t, flow] = weigh(flow, size, own)
    wait()


def make_scratch(like: Array, workers: int, links: int, capacity: int) -> Arrays:
    """For each team: the members, their table, and the rivals among the flows of `like`."""
    xp = namespace(like)
    return (
        xp.empty((workers, capacity), dtype=xp.int64),
        xp.empty((workers, capacity + 1, HEAD + links + capacity), dtype=like.dtype),
        xp.empty((workers, like.shape[1]), dtype=like.dtype),
    )
