"""Greedy set cover: choose a few sets that together hold every wanted element.

Greedy always takes the set that has the lowest cost for each element that it newly covers. For n
elements, its cover costs at most 1 + ln(n) times as much as the cheapest one (Chvátal, 1979).
"""

import heapq
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence


def greedy_cover(
    sets: Sequence[Collection[int]],
    costs: Sequence[float],
    wanted: Iterable[int],
    accept: Callable[[int], bool] = lambda index: True,
) -> list[int]:
    """Return the indexes of sets that cover as many of the `wanted` elements as greedy can.

    Of two sets with the same cost for each new element, the one with more new elements is taken,
    and then the one with the lower index. `accept` is called with the index of each set that greedy
    is about to take. If it returns False, that set is passed over for good.
    """
    uncovered, chosen = set(wanted), []

    def entry(index: int) -> tuple[float, int, int] | None:
        new = len(uncovered.intersection(sets[index]))
        return (costs[index] / new, -new, index) if new else None

    # An entry only gets worse as more is covered, so it is updated only when it reaches the top.
    heap = list(filter(None, map(entry, range(len(sets)))))
    heapq.heapify(heap)
    while heap and uncovered:
        stored = heapq.heappop(heap)
        current = entry(index := stored[2])
        if current == stored and accept(index):
            chosen.append(index)
            uncovered.difference_update(sets[index])
        elif current and current != stored:
            heapq.heappush(heap, current)
    return chosen


def without_redundant(
    sets: Sequence[Collection[int]], chosen: Sequence[int], wanted: Collection[int]
) -> list[int]:
    """Return `chosen` without the sets that later choices have made unnecessary.

    The remaining sets cover the same `wanted` elements, and keep their order.
    """
    holders = Counter(element for index in chosen for element in sets[index])
    kept = []
    for index in reversed(chosen):
        if any(holders[element] == 1 and element in wanted for element in sets[index]):
            kept.append(index)
        else:
            holders.subtract(sets[index])
    return kept[::-1]
