# Sourced from the repository's root by scripts/test-python and scripts/bench-python.
#
# Puts a virtual environment first on the path, with the pinned tools and a new wheel in it.

source scripts/tools.sh

need_cargo
command -v cc >/dev/null || apt_install build-essential
command -v git >/dev/null || apt_install git
use_python

rm -rf "$environment/dist"
maturin build --quiet --release --locked --interpreter python --out "$environment/dist"
pip install --quiet --force-reinstall --no-index "$environment"/dist/*.whl
