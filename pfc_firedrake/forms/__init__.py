"""The spaces, the link and the chain. All use of Firedrake starts here."""

from ..support.environment import check_firedrake, check_scalar_type, widen_stack

check_firedrake()
widen_stack()

import firedrake  # noqa: E402

check_firedrake()  # What it holds shows only now.
check_scalar_type(firedrake.utils.ScalarType)
