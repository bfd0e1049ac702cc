"""Speed as ratios to CartPole-v1, measured side by side. Usage: speed.py [section ...]"""

import sys

import stepping
import tools

if __name__ == "__main__":
    sections = {part.__name__: part for part in (*stepping.SECTIONS, *tools.SECTIONS)}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(f"The sections are {', '.join(sections)}.")
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
