"""The smallest trial that reaches a power, when power can only be measured."""

from collections.abc import Callable


def smallest(enough: Callable[[int], bool], guess: int, least: int) -> int:
    """A number, `least` or more, that is enough while the one before is not. Few calls are made near a good `guess`.

    Simulated power is not quite monotone, so this is one crossing among any that lie within its noise.
    """
    guess, step = max(guess, least), max(1, guess // 25)
    if enough(guess):
        high = guess
        while (low := max(high - step, least - 1)) >= least and enough(low):
            high, step = low, 2 * step
    else:
        low = guess
        while not enough(high := low + step):
            low, step = high, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
