# shellcheck shell=bash
# What the scripts share that take packages from another release of Debian.

debian_keyring=/usr/share/keyrings/debian-archive-keyring.gpg

fail() {
  echo "${0##*/}: $1" >&2
  exit 1
}

# The mirror that the host's apt uses.
debian_mirror() {
  local mirror
  command -v apt-get >/dev/null || fail "there is no apt here"
  # shellcheck disable=SC2016 # these are apt's variables
  mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE)' |
    awk '$2 ~ /^(bullseye|bookworm|trixie|forky|sid|(old|un)?stable|testing)$/ && $1 ~ /debian\/?$/ && !seen++ { print $1 }')
  [[ -n $mirror && -e $debian_keyring ]] || fail "apt knows no Debian mirror"
  echo "$mirror"
}

# Unpacks packages, and all that they depend on, into WORK/root. The host's packages and apt's state are not touched.
#   unpack_packages WORK SUITE PACKAGE...
unpack_packages() {
  local work=$1 suite=$2 mirror package
  shift 2
  mirror=$(debian_mirror) || exit
  mkdir -p "$work"/{lists/partial,cache/archives/partial,parts,root}
  touch "$work/status"
  echo "deb [arch=amd64 signed-by=$debian_keyring] $mirror $suite main" >"$work/sources.list"
  local apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o "Dir::Etc::SourceParts=$work/parts"
    -o "Dir::State::Lists=$work/lists" -o "Dir::State::status=$work/status" -o "Dir::Cache=$work/cache"
    -o "APT::Sandbox::User=$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3 -o Debug::NoLocking=1)
  "${apt[@]}" update --error-on=any
  "${apt[@]}" install -y --download-only --no-install-recommends "$@"
  for package in "$work"/cache/archives/*.deb; do dpkg-deb -x "$package" "$work/root"; done
}
