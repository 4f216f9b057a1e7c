// Downloading a recording's files and reports.

import { api, download, path } from "../core/api.js";
import { toast } from "./actions.js";

/** What a recording can be for: the page that shows it best, and the job whose report it gets. */
export const USES = {
  classroom: { title: "Lesson", page: "/classroom", job: "teacher", report: "Teacher's report" },
  neurofeedback: { title: "Training", page: "/", job: "researcher", report: "Researcher's report" },
  workload: { title: "Exercise", page: "/workload", job: "instructor", report: "Instructor's report" },
};

export const fetchFile = (name, file) =>
  download(path`/api/recordings/${name}/files/${file}`, file.startsWith(name) ? file : `${name}-${file}`);

/** The report of a `job`, such as "teacher", or without one the full report. */
export async function fetchReport(name, job = null) {
  toast("Making the report. A long recording takes some minutes.", "idle");
  await api("POST", path`/api/recordings/${name}/report`, { job }, { patient: true });
  await fetchFile(name, job ? `report-${job}.html` : "report.html");
  return "The report is in your downloads.";
}
