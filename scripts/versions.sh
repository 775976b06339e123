# The pinned versions, and the folder of the environment that they name.
firedrake_version=2026.10.0
oldest_python=3.11 # That of this Firedrake release.
petsc_version=3.26.0 # Firedrake ties petsc4py and slepc4py to this release.

environment_home=${PFC_ENV_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/pfc_firedrake}
environment=$environment_home/firedrake-$firedrake_version-petsc-$petsc_version

ready=$environment/stamps/ready

# What a finished build depends on. Other requirements need no new build, only its last stage.
fingerprint() {
    cksum <"$scripts/../setup.cfg"
    readlink -e "$environment/bin/python"
    echo "$environment"/lib/python*/site-packages/firedrake
    command -v mpicc >/dev/null && echo mpi
}

is_ready() { [[ -e $ready && $(<"$ready") == "$(fingerprint)" ]]; }
