"""A scrape passes promtool, and has every series that an alert or the dashboard asks for."""

import re
import subprocess

from common import PROJECT, dashboard_queries, fetch, put, serving

with serving() as pool:
    put(pool, "object", 0.1, "--class", "PHOTOS")
    scrape = fetch(pool.admin_url() + "/metrics")
subprocess.run(["promtool", "check", "metrics"], input=scrape, text=True, check=True)

rules = (PROJECT / "deploy/alerts.yml").read_text()
exported = set(re.findall(r"^\w+", scrape, re.MULTILINE))
asked = set(re.findall(r"\b(?:stripewise|process)_\w+", " ".join([rules, *dashboard_queries()])))
assert asked <= exported, f"these are not exported: {asked - exported}"

manual = (PROJECT / "docs/metrics.md").read_text()
families = re.findall(r"^# TYPE (\w+)", scrape, re.MULTILINE)
alerts = re.findall(r"alert: (\w+)", rules)
unknown = [name for name in families + alerts if f"`{name}`" not in manual]
assert not unknown, f"these are not in docs/metrics.md: {unknown}"

links = re.findall(r"runbook_url: \S+/(docs/\S+)#(\S+)", rules)
assert len(links) == len(alerts), "an alert has no link to the manual"
for page, anchor in links:
    headings = re.findall(r"^#+ (.*)", (PROJECT / page).read_text(), re.MULTILINE)
    assert anchor in [heading.lower().replace(" ", "-") for heading in headings], f"no {page}#{anchor}"
print(f"{len(families)} metrics pass, {len(asked)} are asked for, and {len(links)} links lead to the manual")
