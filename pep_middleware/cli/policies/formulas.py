"""Boolean formulas as reduced ordered binary decision diagrams, so that equal formulas are equal numbers."""

from collections.abc import Callable, Iterable, Sequence

FALSE = 0
TRUE = 1
MAX_STEPS = 200_000
_LEAST_STEPS = 500

Formula = int
Case = tuple[tuple[int, bool], ...]
"""Variables, each with the value that it must have."""


class TooTangledError(Exception):
    """The work since `Formulas.start` has passed the limit, which is `MAX_STEPS` at first."""


class Formulas:
    """Builds and reads formulas over numbered variables."""

    def __init__(self) -> None:
        # A node is a variable, and the formulas for its two values. The highest variable is on top.
        self._nodes = [(-1, FALSE, FALSE), (-1, TRUE, TRUE)]
        self._numbers: dict[tuple[int, Formula, Formula], Formula] = {}
        self._choices: dict[tuple[Formula, Formula, Formula], Formula] = {}
        self._steps = 0
        self._limit = MAX_STEPS

    def start(self) -> None:
        self._steps = 0

    def variable(self, number: int) -> Formula:
        return self._node(number, FALSE, TRUE)

    def choose(self, condition: Formula, then: Formula, otherwise: Formula) -> Formula:
        """Return "if `condition` then `then` else `otherwise`", of which every other operation is made."""
        if condition == TRUE or then == otherwise:
            return then
        if condition == FALSE:
            return otherwise
        if (then, otherwise) == (TRUE, FALSE):
            return condition
        key = (condition, then, otherwise)
        if key not in self._choices:
            self._step()
            top = max(self._nodes[each][0] for each in key)
            lows, highs = zip(*(self._branches(each, top) for each in key), strict=True)
            self._choices[key] = self._node(top, self.choose(*lows), self.choose(*highs))
        return self._choices[key]

    def negate(self, formula: Formula) -> Formula:
        return self.choose(formula, FALSE, TRUE)

    def without(self, formula: Formula, excluded: Formula) -> Formula:
        return self.choose(excluded, FALSE, formula)

    def all(self, formulas: Iterable[Formula]) -> Formula:
        result = TRUE
        for formula in sorted(formulas):
            result = self.choose(formula, result, FALSE)
        return result

    def any(self, formulas: Iterable[Formula]) -> Formula:
        result = FALSE
        for formula in sorted(formulas):
            result = self.choose(formula, TRUE, result)
        return result

    def at_least(self, count: int, formulas: Sequence[Formula]) -> Formula:
        reached = [TRUE] + [FALSE] * count
        for formula in sorted(formulas):
            reached[1:] = [self.choose(formula, reached[n], reached[n + 1]) for n in range(count)]
        return reached[count]

    def variables(self, *formulas: Formula) -> set[int]:
        seen = {FALSE, TRUE}
        found = set()
        waiting = list(formulas)
        while waiting:
            if (formula := waiting.pop()) not in seen:
                seen.add(formula)
                variable, *branches = self._nodes[formula]
                found.add(variable)
                waiting += branches
        return found

    def can_hold(self, formula: Formula, value_of: Callable[[int], bool | None]) -> bool:
        """Return whether the formula is true for some values of the variables that `value_of` leaves open."""
        seen = {FALSE}
        waiting = [formula]
        while waiting and TRUE not in seen:
            if (formula := waiting.pop()) not in seen:
                seen.add(formula)
                variable, *branches = self._nodes[formula]
                value = None if formula == TRUE else value_of(variable)
                waiting += branches if value is None else [branches[value]]
        return TRUE in seen

    def cases(self, least: Formula, most: Formula) -> tuple[list[Case], Formula]:
        """Return short cases that together cover `least` and stay within `most`, and their union.

        This is Minato and Morreale's algorithm: no case, and no part of one, can be left out.
        """
        if least == FALSE:
            return [], FALSE
        if most == TRUE:
            return [()], TRUE
        self._step()
        top = max(self._nodes[least][0], self._nodes[most][0])
        least_low, least_high = self._branches(least, top)
        most_low, most_high = self._branches(most, top)
        low_cases, low = self.cases(self.without(least_low, most_high), most_low)
        high_cases, high = self.cases(self.without(least_high, most_low), most_high)
        left = self.any([self.without(least_low, low), self.without(least_high, high)])
        cases, either = self.cases(left, self.all([most_low, most_high]))
        cases += [(*case, (top, False)) for case in low_cases]
        cases += [(*case, (top, True)) for case in high_cases]
        return cases, self.any([self._node(top, low, high), either])

    def _branches(self, formula: Formula, variable: int) -> tuple[Formula, Formula]:
        top, low, high = self._nodes[formula]
        return (low, high) if top == variable else (formula, formula)

    def _node(self, variable: int, low: Formula, high: Formula) -> Formula:
        if low == high:
            return low
        node = (variable, low, high)
        if node not in self._numbers:
            self._numbers[node] = len(self._nodes)
            self._nodes.append(node)
        return self._numbers[node]

    def _step(self) -> None:
        self._steps += 1
        if self._steps > self._limit:
            # Thousands of resources may share the tangled policy.
            self._limit = max(self._limit // 2, _LEAST_STEPS)
            raise TooTangledError
