from pathlib import Path

from temcal.grafana.source import dashboard_texts

for name, text in dashboard_texts().items():
    (Path(__file__).parent.parent / "dashboards" / name).write_text(text, encoding="utf-8")
