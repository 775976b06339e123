# The pinned versions, and the folder of the environment that they name.
firedrake_version=2026.10.0
petsc_version=3.26.0 # Firedrake ties petsc4py and slepc4py to this release.

environment_home=${PFC_ENV_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/pfc_firedrake}
environment=$environment_home/firedrake-$firedrake_version-petsc-$petsc_version

# Other requirements need no new build, only the last stage again.
ready=$environment/stamps/requirements-$(cksum <"$scripts/../setup.cfg" | cut -d' ' -f1)
