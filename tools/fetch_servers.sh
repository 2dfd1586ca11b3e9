#!/usr/bin/env bash
# Unpack Debian's Prometheus, Alertmanager and VictoriaMetrics in a folder, so that none becomes
# a service, and install Chromium. Programs that are on the PATH already are left alone.
set -euo pipefail
mkdir -p "$1"
cd "$1"
as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

wanted=()
for package in prometheus prometheus-alertmanager victoria-metrics; do
    command -v "$package" >/dev/null || [[ -x usr/bin/$package ]] || wanted+=("$package")
done
if ((${#wanted[@]})) || ! command -v chromium >/dev/null; then
    as_root apt-get update -qq
fi
for package in "${wanted[@]}"; do
    apt-get download -qq "$package"
    dpkg -x "$package"_*.deb . && rm "$package"_*.deb
done
# Debian's Alertmanager looks for its templates in this one place.
if [[ -d usr/share/prometheus/alertmanager && ! -d /usr/share/prometheus/alertmanager ]]; then
    as_root mkdir -p /usr/share/prometheus
    as_root cp -r usr/share/prometheus/alertmanager /usr/share/prometheus/
fi
command -v chromium >/dev/null ||
    as_root apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core
