"""`python -m benchmarks [TOPIC] [OPTIONS]` runs one topic; the default is the direct kernel."""

import importlib
import sys
from pathlib import Path

TOPICS = sorted(
    file.stem
    for file in Path(__file__).parent.glob("[a-z]*.py")
    if "\ndef main(" in file.read_text(encoding="utf-8")
)

topic = sys.argv.pop(1) if sys.argv[1:] and not sys.argv[1].startswith("-") else "direct"
if topic not in TOPICS:
    sys.exit(f"no benchmark {topic!r}: choose from {', '.join(TOPICS)}")
sys.argv[0] = f"python -m benchmarks {topic}"
importlib.import_module(f"benchmarks.{topic}").main()
