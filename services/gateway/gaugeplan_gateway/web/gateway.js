// The page. Its address says what it shows: nothing, #ID for a job, or #ID/report.

const POLL_MS = 400;
const RETRY_MS = 2000;
const LIST_POLL_MS = 3000;
const byId = (id) => document.getElementById(id);
const isUnfinished = (job) => ["queued", "running"].includes(job.state);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

let visit = 0; // counts up at each change of view, which ends the loops of the one before
let shownJob = null;
let pagesListed = 1;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function showError(message) {
  byId("error").textContent = message && `Error: ${message}`;
  byId("error").hidden = !message;
  if (message) byId("error").scrollIntoView({ block: "nearest" });
}

function showOnly(...ids) {
  for (const id of ["token", "new", "job", "report"]) byId(id).hidden = !ids.includes(id);
  document.querySelector("main").hidden = ids.includes("report");
}

function askForToken(message) {
  visit++;
  api.token = null;
  showOnly("token");
  byId("jobs").hidden = true;
  showError(message);
  byId("token").reset();
  byId("token").token.focus();
}

function refused(error) {
  if (!(error instanceof Refusal)) throw error;
  if (error.status === 401 && (api.token || "needsToken" in document.body.dataset)) {
    askForToken("That is not this server's token.");
  } else showError(error.message);
}

function outcome(job) {
  if (job.state !== "succeeded") return job.state;
  if (job.files.includes("calibration.json")) return "calibration";
  if (job.files.includes("survey.json")) return "survey";
  if (job.files.includes("field-sheet.csv")) return "plan";
  return job.files.includes("design.json") ? "score" : "sensitivity matrix";
}

function status(job) {
  if (job.state === "queued") return "Waiting in the queue…";
  if (job.state === "running") return `${job.step?.stage || "Starting"}…`;
  if (job.state === "succeeded") return `Done: here is the ${outcome(job)}.`;
  if (job.verdict === "failed") return "The job failed: its report shows why.";
  return job.state === "failed" ? "The job failed." : "The job was cancelled.";
}

function showJob(job) {
  shownJob = job;
  byId("job-name").textContent = job.network;
  if (byId("job-state").textContent !== status(job)) byId("job-state").textContent = status(job);
  Object.assign(document.querySelector("progress"), {
    value: job.progress,
    hidden: !isUnfinished(job),
  });
  Object.assign(byId("job-verdict"), {
    textContent: job.headline,
    className: `verdict ${job.verdict}`,
    hidden: !job.headline,
  });
  Object.assign(byId("job-error"), {
    textContent: `Error: ${job.error}`,
    hidden: !job.error || job.error === job.headline,
  });
  byId("job-warnings").replaceChildren(
    ...job.warnings.map((text) => element("li", {}, `Warning: ${text}`)),
  );
  byId("open-report").href = `#${job.id}/report`;
  byId("open-report").hidden = !job.files.includes("report.html");
  const plan = sessionStorage.getItem(`plan of ${job.id}`);
  Object.assign(byId("origin"), { href: `#${plan}`, hidden: !plan });
  byId("cancel").hidden = !isUnfinished(job);
  byId("delete").hidden = isUnfinished(job);
  byId("plan-again").hidden = outcome(job) !== "calibration";
  byId("readings").hidden = !["plan", "survey"].includes(outcome(job));
  byId("files").hidden = !job.files.length;
  const save = (name) => async () => {
    const href = URL.createObjectURL(await api.file(job.id, name));
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  byId("files").lastElementChild.replaceChildren(
    ...job.files.map((name) => whenUsed(element("button", { type: "button" }, name), save(name))),
  );
}

async function watchJob(id, own) {
  let away = false;
  for (let first = true; ; first = false) {
    const job = await api.job(id).catch((error) => {
      if (first || ![0, 502, 503, 504].includes(error.status)) throw error;
      if (own === visit) showError(`${error.message} The job is safe; trying again.`);
    });
    if (own !== visit) return;
    if (job) {
      if (away) showError("");
      showJob(job);
      showOnly("job");
      if (first) byId("job-name").focus();
      if (!isUnfinished(job)) return first || listJobs(own);
    }
    away = !job;
    await pause(away ? RETRY_MS : POLL_MS);
    if (own !== visit) return;
  }
}

/** A report holds users' text, so it runs in a frame that cannot reach the token or the API. */
async function showReport(id, own) {
  const srcdoc = await (await api.file(id, "report.html")).text();
  if (own !== visit) return;
  const frame = element("iframe", { title: "The report" });
  // The pop-ups are the links to a street map, which does not work in a sandbox.
  frame.sandbox =
    "allow-scripts allow-modals allow-downloads allow-popups allow-popups-to-escape-sandbox";
  byId("close-report").href = `#${id}`;
  showOnly("report");
  byId("report").append(Object.assign(frame, { srcdoc }));
  byId("close-report").focus();
}

async function listJobs(own) {
  const jobs = [];
  let next = "";
  for (let page = 0; page < pagesListed && (next || !page); page++) {
    const answer = await api.page(next);
    jobs.push(...answer.jobs);
    next = answer.next_page_token;
  }
  if (own !== visit) return [];
  const body = document.querySelector("#jobs tbody");
  const focused = body.contains(document.activeElement) && document.activeElement.hash;
  const when = { dateStyle: "medium", timeStyle: "short" };
  body.replaceChildren(
    ...jobs.map((job) => {
      const link = element("a", { href: `#${job.id}` }, job.network);
      if (link.hash === location.hash) link.setAttribute("aria-current", "page");
      const result = job.verdict ? `calibration: ${job.verdict}` : outcome(job);
      const cells = [link, result, new Date(job.created).toLocaleString(undefined, when)];
      return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
    }),
  );
  if (focused) body.querySelector(`[href="${focused}"]`)?.focus();
  byId("jobs").hidden = !jobs.length;
  byId("older").hidden = !next;
  return jobs;
}

async function watchList(own) {
  while (own === visit && (await listJobs(own)).some(isUnfinished)) await pause(LIST_POLL_MS);
}

/** Show, and send, only the fields of the chosen kind of job. */
function showFieldsOfKind() {
  const form = byId("new");
  for (const label of form.querySelectorAll("[data-jobs]")) {
    label.hidden = !label.dataset.jobs.split(" ").includes(form.kind.value);
    label.control.disabled = label.hidden;
  }
}

function route() {
  const own = ++visit;
  const [, id, report] = location.hash.match(/^#(\w+)(\/report)?$/) ?? [];
  const stillOurs = (error) => own === visit && refused(error);
  document.querySelector("iframe")?.remove();
  showError("");
  if ("needsToken" in document.body.dataset && !api.token) return askForToken("");
  showOnly(id ? "" : "new");
  byId("readings").reset();
  // The form keeps its values, to mend them after an error. So none may stay out of sight.
  const more = document.querySelector("details");
  more.open ||= [...more.querySelectorAll("input, select")].some((input) => input.value);
  if (report) return showReport(id, own).catch(stillOurs);
  if (id) watchJob(id, own).catch(stillOurs);
  watchList(own).catch(stillOurs);
}

/** Run the action for a button or a form, once at a time, and show what it is refused for. */
function whenUsed(node, action) {
  const isForm = node.tagName === "FORM";
  node.addEventListener(isForm ? "submit" : "click", async (event) => {
    event.preventDefault();
    if (node.ariaBusy === "true") return;
    node.ariaBusy = "true";
    showError("");
    try {
      await action(node);
    } catch (error) {
      refused(error);
    } finally {
      node.ariaBusy = "false";
    }
  });
  return node;
}

function withFilledFields(given, form) {
  for (const [name, value] of new FormData(form)) {
    if (value instanceof File ? value.name : value.trim()) given.append(name, value);
  }
  return given;
}

async function start(form, plan) {
  const job = await api.submit(form);
  if (plan) sessionStorage.setItem(`plan of ${job.id}`, plan.id);
  location.hash = job.id;
}

whenUsed(byId("token"), async (form) => {
  api.token = form.token.value.trim();
  await api.page("");
  route();
});
whenUsed(byId("new"), (form) => start(withFilledFields(new FormData(), form)));
whenUsed(byId("readings"), async (form) => {
  await start(withFilledFields(await api.sequel(shownJob), form), shownJob);
});
whenUsed(byId("plan-again"), async () => {
  const form = await api.sequel(shownJob);
  form.set("new_tests", "true");
  // A survey writes its number of gauges into its study, and the calibration keeps that number.
  const isOfSurvey = /^\[survey\]\n(?:\w.*\n)*gauges = /m.test(await form.get("study").text());
  if (isOfSurvey) form.set("kind", "survey");
  await start(form);
});
whenUsed(byId("cancel"), () => api.cancel(shownJob.id));
whenUsed(byId("delete"), async () => {
  if (!confirm(`Delete this job for ${shownJob.network}, with its files?`)) return;
  await api.remove(shownJob.id);
  location.hash = "";
});
whenUsed(byId("older"), () => {
  pagesListed++;
  return listJobs(visit);
});

/** A file may be dropped anywhere: the browser would otherwise leave the page to show it. */
function takeDropped(files) {
  const form = ["new", "readings"].map(byId).find((each) => each.offsetParent);
  const lists = new Map();
  for (const file of form ? files : []) {
    const input = form.readings ?? (/\.toml$/i.test(file.name) ? form.study : form.network);
    if (input === form.network && lists.has(input) && !/\.inp$/i.test(file.name)) continue;
    if (!lists.has(input) || !input.multiple) lists.set(input, new DataTransfer());
    lists.get(input).items.add(file);
    input.closest("details")?.setAttribute("open", "");
  }
  for (const [input, list] of lists) input.files = list.files;
}

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    const onOwnField = event.target.matches?.("details input");
    document.body.classList.toggle("dragging", name === "dragover" && !onOwnField);
    if (onOwnField || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    if (name === "drop") takeDropped(event.dataTransfer.files);
  });
}
byId("kinds").addEventListener("change", showFieldsOfKind);
window.addEventListener("pageshow", showFieldsOfKind); // a browser may have restored the choice
window.addEventListener("hashchange", route);
showFieldsOfKind();
route();
