# Shared by the scripts that stand in for an image registry with Debian's packages.

# The release under the official python:3.13-slim and postgres:17 images; it has Compose v2 too.
SUITE=trixie

# Runs mmdebstrap on $SUITE, from the mirror that this machine's apt uses: TARGET [OPTION...]
bootstrap() {
    local target=$1 mirror
    shift
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | sed -n 1p)
    mmdebstrap --quiet --aptopt='Acquire::Check-Valid-Until "false"' --aptopt='Acquire::Retries "3"' \
        --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
        --keyring=/usr/share/keyrings/debian-archive-keyring.gpg \
        "$@" "$SUITE" "$target" "deb ${mirror:?apt has no Debian source} $SUITE main"
}

# Whether the image TAG was made from this very RECIPE: TAG RECIPE
up_to_date() {
    [[ $(docker image inspect --format '{{.Config.Labels.recipe}}' "$1" 2>/dev/null) == "$2" ]]
}
