"""A random epidemic (Gillespie 1977), and its indices by brute force.

`python -m tests.support.epidemic` prints them anew, without the package.
"""

import numpy as np

PEOPLE = 200
PROBLEM = {
    "num_vars": 4,
    "names": ["contact", "recovery", "vaccinated", "first_cases"],
    "bounds": [[0.2, 1.0], [0.1, 0.4], [0, 0.5], [1, 6]],
    "dists": ["unif", "unif", "unif", "integer"],
    "constraints": ["contact >= 1.2 * recovery"],
}
# Good to about 0.002.
ANSWER = {
    "noise_share": 0.313,
    "S1": [0.147, 0.119, 0.257, 0.055],
    "ST": [0.573, 0.542, 0.587, 0.373],
}


def final_sizes(X, rng):
    """How many fall ill. Only the order of infections and recoveries matters."""
    contact, recovery, vaccinated, ill = np.array(X, float).T
    healthy = start = np.round((PEOPLE - ill) * (1 - vaccinated))
    while (going := ill > 0).any():
        pressure = contact * healthy / PEOPLE
        infected = going & (rng.random(len(ill)) * (pressure + recovery) < pressure)
        healthy, ill = healthy - infected, ill + 2 * infected - going
    return start - healthy


def epidemic(contact, recovery, vaccinated, first_cases, seed):
    """The same for one run, which is far quicker without arrays."""
    ill, chances = first_cases, iter(np.random.default_rng(seed).random(2 * PEOPLE))
    healthy = start = round((PEOPLE - ill) * (1 - vaccinated))
    while ill:
        pressure = contact * healthy / PEOPLE
        infected = next(chances) * (pressure + recovery) < pressure
        healthy, ill = healthy - infected, ill + 2 * infected - 1
    return start - healthy


def brute_force(count=2**18):
    rng, (low, high) = np.random.default_rng(0), np.transpose(PROBLEM["bounds"])

    def redrawn(X, columns):
        X, waiting = X.copy(), np.arange(count)
        while waiting.size:
            fresh = rng.uniform(low, np.add(high, [0, 0, 0, 1]), (len(waiting), 4))
            fresh[:, 3] //= 1
            X[np.ix_(waiting, columns)] = fresh[:, columns]
            waiting = waiting[X[waiting, 0] < 1.2 * X[waiting, 1]]
        return X

    def left(columns):
        return np.mean((Y - final_sizes(redrawn(X, columns), rng)) ** 2) / 2

    Y = final_sizes(X := redrawn(np.zeros((count, 4)), [0, 1, 2, 3]), rng)
    whole, each = left([0, 1, 2, 3]), range(4)
    return {
        "noise_share": round(left([]) / whole, 3),
        "S1": [round(1 - left([j for j in each if j != i]) / whole, 3) for i in each],
        "ST": [round(left([i]) / whole, 3) for i in each],
    }


if __name__ == "__main__":
    print(brute_force())
