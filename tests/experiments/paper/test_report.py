import re

from dtmarl.experiments.paper.report import write_report


def test_the_page_and_the_table_carry_a_verdict_against_the_paper(invent, tmp_path):
    write_report(tmp_path, invent(baselines=(0.5, 0.8)))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    (article,) = re.findall(r'<article id="claim-beats_baselines">.*?</article>', page, re.DOTALL)
    assert set(re.findall(r'class="verdict \w+">([^<]+)', article)) == {"does not hold"}
    assert "+100.0%" in article and "+25.0%" in article
    assert "\nbeats_baselines,does not hold," in (tmp_path / "claims.csv").read_text()
