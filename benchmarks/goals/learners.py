"""Three unlike classifiers, by code that shares nothing with the product. Each gives labels."""

import numpy as np
import scipy.optimize
import scipy.special

from benchmarks.contenders import Array

_HIDDEN, _BATCH, _LEAST_STEPS, _EPOCHS = 128, 128, 1000, 20


def nearest_neighbour(x: Array, labels: Array, test: Array) -> Array:
    halves, step = (x**2).sum(axis=1) / 2, max((1 << 22) // len(x), 1)
    parts = (test[start : start + step] @ x.T - halves for start in range(0, len(test), step))
    return np.asarray(labels[np.concatenate([part.argmax(axis=1) for part in parts])])


def logistic_regression(x: Array, labels: Array, test: Array) -> Array:
    return np.asarray(logistic_chances(x, labels, test).argmax(axis=1))


def logistic_chances(x: Array, labels: Array, test: Array) -> Array:
    """Multinomial, with a penalty of ‖w‖²/20 on the sum of the losses."""
    x, test = (np.column_stack([each, np.ones(len(each), each.dtype)]) for each in (x, test))
    shape, rows = (x.shape[1], labels.max() + 1), np.arange(len(x))

    def loss(flat: Array) -> tuple[float, Array]:
        w = flat.reshape(shape)
        logs = scipy.special.log_softmax(x @ w.astype(x.dtype), axis=1)
        errors, penalized = np.exp(logs), np.vstack([w[:-1], 0 * w[-1]])
        errors[rows, labels] -= 1
        value = (penalized**2).sum() / 20 - logs[rows, labels].sum(dtype=np.float64)
        return float(value), (x.T @ errors + penalized / 10).ravel()

    start, options = np.zeros(np.prod(shape)), {"maxiter": 100}
    found = scipy.optimize.minimize(loss, start, method="L-BFGS-B", jac=True, options=options)
    return np.asarray(scipy.special.softmax(test @ found.x.reshape(shape), axis=1))


def network(x: Array, labels: Array, test: Array) -> Array:
    """One hidden layer of rectified units, by Adam at a rate that falls to 0."""
    rng, scale = np.random.default_rng(0), np.sqrt(x.var(axis=0).mean())
    x, test = ((each - x.mean(axis=0)) / scale for each in (x, test))
    shapes = (x.shape[1], _HIDDEN), (_HIDDEN, labels.max() + 1)
    weights = [rng.standard_normal(s, np.float32) / np.float32(np.sqrt(s[0])) for s in shapes]
    weights += [np.zeros(s[1], np.float32) for s in shapes]
    first, second, bias, last_bias = weights
    means, squares = ([np.zeros_like(each) for each in weights] for _ in range(2))
    steps = max(_LEAST_STEPS, _EPOCHS * len(x) // _BATCH)
    for step in range(1, steps + 1):
        batch = rng.integers(len(x), size=_BATCH)
        hidden = np.maximum(x[batch] @ first + bias, 0)
        errors = scipy.special.softmax(hidden @ second + last_bias, axis=1)
        errors[np.arange(_BATCH), labels[batch]] -= 1
        errors[np.abs(errors) < 1e-9] = 0
        back = (errors @ second.T) * (hidden > 0)
        slopes = x[batch].T @ back, hidden.T @ errors, back.sum(axis=0), errors.sum(axis=0)
        rate = 0.01 * (1 - step / steps) * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
        for each, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
            slope += 1e-3 * _BATCH * each * (each.ndim > 1) + 1e-12  # no subnormal, which is slow
            mean += 0.1 * (slope - mean)
            square += 0.001 * (slope * slope - square)
            each -= rate * mean / (np.sqrt(square) + 1e-6)
    return np.asarray((np.maximum(test @ first + bias, 0) @ second + last_bias).argmax(axis=1))
