"""In-place calls to SciPy's BLAS and LAPACK that release the interpreter lock, which its wrappers hold.

Matrices are C-contiguous doubles, so Fortran sees their transposes: our lower triangle is its upper one.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ra_sos.sos.basis import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule = module.__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_capsule_pointer(capsule, _capsule_name(capsule)))


_dpotrf = _routine(cython_lapack, "dpotrf", 5)
_dtrsm = _routine(cython_blas, "dtrsm", 11)
_dtrsv = _routine(cython_blas, "dtrsv", 8)
_ONE = ctypes.byref(ctypes.c_double(1))


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _address(array: Array) -> int:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise ValueError("BLAS needs contiguous doubles")
    return array.ctypes.data


def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with L, where matrix = L L'. False if it is not positive definite."""
    size, status = _integer(len(matrix)), ctypes.c_int()
    _dpotrf(b"U", size, _address(matrix), _integer(max(len(matrix), 1)), ctypes.byref(status))
    return status.value == 0


def solve_lower(factor: Array, rows: Array) -> None:
    """Overwrite each row of the matrix with L^-1 times it."""
    size = _integer(len(factor))
    if rows.size:
        _dtrsm(b"L", b"U", b"T", b"N", size, _integer(len(rows)), _ONE, _address(factor), size, _address(rows), size)


def bound_solve(factor: Array, vector: Array, transposed: bool = False) -> Callable[[], None]:
    """A cheap call that overwrites the vector with L^-1 (or L'^-1) times it. The caller keeps both arrays alive."""
    size, stride, operation = _integer(len(factor)), _integer(max(len(factor), 1)), b"N" if transposed else b"T"
    operands = _address(factor), stride, _address(vector), _integer(1)
    return functools.partial(_dtrsv, b"U", operation, b"N", size, *operands)
