"""Two vector operations for inner loops, where NumPy's forms would allocate an array or call BLAS."""

from netsim.toolkit import Floats, kernel


@kernel(allocates=False)
def assign(target: Floats, source: Floats) -> None:
    """target[:] = source"""
    for k in range(len(target)):
        target[k] = source[k]


@kernel(allocates=False)
def dot(a: Floats, b: Floats) -> float:
    """a @ b"""
    product = 0.0
    for k in range(len(a)):
        product += a[k] * b[k]
    return product
