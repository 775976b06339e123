import os
import sys

# Firedrake hands sys.argv to PETSc on import; pytest's options are not for it.
del sys.argv[1:]
os.environ.setdefault("OMP_NUM_THREADS", "1")

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
