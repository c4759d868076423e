#!/usr/bin/env bash
# Installs gaugeplan on a Windows Python under Wine, and runs tests/systems there.
#
#   tools/wine.sh FOLDER [PYTEST ARGUMENTS]
#
# FOLDER keeps the downloads, about 2 GB, for the next run. WINDOWS_PYTHON is 3.13 unless set.
# Needs x86-64 Linux, micromamba, uv, and Debian's wine, wine64, binutils and iproute2.
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:?Name a folder for the downloads.}"
work=$(cd "$1" && pwd)
shift
version=${WINDOWS_PYTHON:-3.13}
for program in wine wineserver micromamba uv ld unshare ip; do
  command -v "$program" >/dev/null || { echo "$program is not installed." >&2 && exit 2; }
done

export LC_ALL=C.UTF-8 WINEPREFIX=$work/prefix WINEDEBUG=-all
export WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml=' # numpy needs Microsoft's own C runtime
unset PYTHONPATH PYTHONUTF8 PYTHONIOENCODING PYTHONDONTWRITEBYTECODE
user='Müller 水' # a home that is not ASCII, nor within one code page
home=$WINEPREFIX/drive_c/$user
python=$home/python$version

# With loopback alone, and so that no process outlives the run.
apart() {
  unshare --map-root-user --net --pid --fork --kill-child --mount-proc \
    sh -c 'ip link set lo up && "$@"' - "$@"
}

if [ ! -e "$work/prefix.done" ]; then
  apart sh -c 'wine wineboot --init && wine winecfg -v win10 && wineserver --wait'
  # Rust and Go take their random numbers from a library that Wine 8 lacks.
  library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
  if [ ! -e "$library" ]; then
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$work/random.def"
    ld -m i386pep --shared --entry 0 -o "$library" "$work/random.def"
  fi
  touch "$work/prefix.done"
fi

if [ ! -d "$python" ]; then
  micromamba create --yes --quiet --prefix "$work/conda" --platform win-64 \
    --override-channels --channel conda-forge "python=$version" ucrt
  rm -f "$work/conda/DLLs/_wmi.pyd" # it crashes Wine 8, and Python does without it
  mkdir -p "$home/Temp"
  mv "$work/conda" "$python"
fi

install=(uv pip install --quiet --target "$python/Lib/site-packages" --only-binary :all:
  --python-platform x86_64-pc-windows-msvc --python-version "$version")
CC=false uv build --quiet --wheel --out-dir "$work/wheel" "$source"
"${install[@]}" --constraint "$source/requirements.lock" --reinstall-package gaugeplan \
  "$work"/wheel/gaugeplan-*.whl pytest
mkdir -p "$python/Scripts"
cp "$python/Lib/site-packages/bin/nats-server.exe" "$python/Scripts/"

rm -rf "$home/source"
mkdir "$home/source"
cp -r "$source"/{pyproject.toml,tests,examples} "$home/source/"
cd "$home/source"
# Wine gives Python no usable streams unless they are pipes or a terminal.
: | apart wine "$python/python.exe" -c "import os, sys, pytest
os.environ['TEMP'] = os.environ['TMP'] = os.path.abspath('../Temp')
sys.exit(pytest.main())" -rs tests/systems "$@" 2>&1 | cat
