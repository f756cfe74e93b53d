"""Pages, plots and notebook tables."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import adtopt
from tests import simulated
from tests.campaigns.test_campaign import small_campaign

NAME = r"<script>document.title='broken'</script> R&D $\frac{$"


def campaign():
    data = small_campaign(1).to_dict()
    data["tests"][0]["name"] = data["chambers"][0]["name"] = data["name"] = NAME
    return adtopt.solve(adtopt.Campaign(**data))


def named(example):
    return adtopt.example(example).replace({"name": NAME})


def fit(draw, **options):
    return adtopt.fit(draw(np.random.default_rng(0)), **simulated.SCALE, **options)


REPORTS = {
    "step-stress": (
        lambda: adtopt.solve(named("led-step-stress").replace({"stress.unit": NAME})),
        ["stress_profile", "comparison"],
    ),
    "constant-stress": (
        lambda: adtopt.solve(named("fast-wear-gamma")),
        ["stress_profile", "equivalence", "comparison"],
    ),
    "acceleration": (
        lambda: adtopt.solve(named("connector-acceleration")),
        ["stress_profile", "equivalence", "break_even", "comparison"],
    ),
    "critical-value": (lambda: adtopt.solve(named("led-critical-value")), ["contour", "comparison"]),
    "acceptance": (lambda: adtopt.solve(named("resistor-acceptance")), ["drift"]),
    "campaign": (campaign, ["gantt"]),
    "infeasible": (lambda: adtopt.solve(named("led-gamma-budget").replace({"cost.budget": 1})), []),
    "evaluation": (
        lambda: adtopt.evaluate(named("led-step-stress"), {"inspections": [7, 12, 16, 14, 6]}),
        ["stress_profile", "comparison"],
    ),
    "fit": (lambda: fit(simulated.constant_stress), ["pilot_paths"]),
    "fit of steps": (lambda: fit(simulated.step_stress), ["pilot_paths"]),
    "fit of drifts": (lambda: fit(simulated.acceptance, model="acceptance"), ["pilot_paths"]),
    "fit of crossings": (lambda: fit(simulated.crossings, model="critical-value"), ["pilot_paths"]),
    "simulation": (lambda: adtopt.simulate(named("led-gamma-budget"), workers=1), ["simulation"]),
    "sensitivity": (lambda: adtopt.sensitivity(named("led-gamma-budget"), workers=1), ["sensitivity"]),
    "frontier": (lambda: adtopt.frontier(named("resistor-acceptance"), workers=1), ["frontier"]),
    "sweep": (lambda: adtopt.sweep(named("led-gamma-budget"), {"cost.budget": [1, 1000]}, workers=1), []),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", REPORTS)
def test_a_page_is_self_contained_and_keeps_names_as_text(kind, tmp_path):
    make, plots = REPORTS[kind]
    adtopt.write_report(result := make(), tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert page.tags.count("img") == len(plots) and all(link.startswith("data:") for link in page.links)
    for shown in (page, Page(result._repr_html_())):
        assert "script" not in shown.tags and (kind.startswith("fit") or NAME in shown.text)
    for name in plots:
        assert isinstance(figure := adtopt.plot(result, name), Figure)
        figure.savefig(tmp_path / "plot.png", dpi=20)  # fails if a $ is read as mathematics


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on the PATH")
def test_a_browser_draws_the_page(tmp_path):
    adtopt.write_report(campaign(), page := tmp_path / "page.html")
    probe = (
        "<script>onload = () => document.body.id = 'drawn' + [...document.images].filter(i => "
        "i.naturalWidth > 99).length</script>"
    )
    page.write_text(page.read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run(
        ["chromium", *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert 'id="drawn1"' in dom and "<title>broken" not in dom
