"""A short report for each job, with its answer first. ``report`` has the table of them."""

from typing import Literal

from neurochorus.service.recording import library

Job = Literal["instructor", "researcher", "teacher"]


def report_file(job: Job | None) -> str:
    return f"report-{job}.html" if job else library.REPORT
