"""k-implementation (Monderer and Tennenholtz) in a finite game of two players.

`payoffs[i, a, b]` is what player i gets when the first plays a and the second plays b.
"""

import numpy as np

Profile = tuple[int, int]


def regrets(payoffs: np.ndarray) -> np.ndarray:
    """What each player would gain at each profile by changing to its best response."""
    return np.stack([payoffs[i].max(axis=i, keepdims=True) - payoffs[i] for i in (0, 1)])


def equilibria(payoffs: np.ndarray) -> list[Profile]:
    """The profiles at which neither player would gain: the Nash equilibria in pure strategies."""
    return [(int(a), int(b)) for a, b in np.argwhere((regrets(payoffs) == 0).all(axis=0))]


def transfer_rule(payoffs: np.ndarray, target: Profile, bonus: float = 1.0) -> np.ndarray:
    """Promises that make `target` dominant, at the least payment when it is played.

    A player who keeps to the target is paid its regret, and `bonus` more if the other does not.
    """
    keeps = [own == wanted for own, wanted in zip(np.indices(payoffs.shape[1:]), target, strict=True)]
    return np.stack([keeps[i] * (regrets(payoffs)[i] + bonus * ~keeps[1 - i]) for i in (0, 1)])


def is_dominant(payoffs: np.ndarray, player: int, strategy: int) -> bool:
    """Whether a strategy is never worse than any other, and better than each against some reply."""
    own = np.moveaxis(payoffs[player], player, 0)
    lead = own[strategy] - np.delete(own, strategy, axis=0)
    return bool((lead >= 0).all() and (lead > 0).any(axis=1).all())
