"""A simulated hour of 30 people, each with a fault every five minutes: does memory stay flat?"""

from support.long_lesson import sit_through

if __name__ == "__main__":
    more_bytes, more_objects = sit_through(3600, 300)
    print(f"From minute 20 to 60: {more_bytes / 1e6:+.1f} MB (at most 25), {more_objects:+} objects (20,000)")
