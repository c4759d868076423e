// The job API, as the page calls it.

class Refusal extends Error {
  constructor(status, message, field = "") {
    super(message);
    this.field = field; // of the form, if the refusal is about one
    this.status = status; // 0 if the server did not answer
  }
}

const api = {
  isSignedIn: false, // by a proxy, with no token of the page's own
  get token() {
    return sessionStorage.getItem("token");
  },
  set token(token) {
    if (token) sessionStorage.setItem("token", token);
    else sessionStorage.removeItem("token");
  },

  async call(path, options = {}) {
    if (/[^\x20-\x7e]/.test(this.token ?? "")) throw new Refusal(401, ""); // no header can hold it
    const headers = this.token ? { Authorization: `Bearer ${this.token}` } : {};
    const answer = await fetch(path, { ...options, headers: { ...options.headers, ...headers } }).catch(() => {
      const cause = options.body ? "The upload did not get through" : "The server does not answer";
      throw new Refusal(0, `${cause}.`);
    });
    if (answer.ok) return answer;
    const body = await answer.json().catch(() => ({}));
    throw new Refusal(answer.status, body.detail ?? `The server answered ${answer.status}.`, body.field);
  },

  async json(path, options) {
    return (await this.call(path, options)).json();
  },
  page(filters = {}) {
    return this.json(`v1/jobs?${new URLSearchParams({ page_size: 20, ...filters })}`);
  },

  job(id) {
    return this.json(`v1/jobs/${id}`);
  },

  submit(form) {
    return this.json("v1/jobs", { method: "POST", body: form });
  },

  update(id, change) {
    const headers = { "Content-Type": "application/json" };
    return this.json(`v1/jobs/${id}`, { method: "PATCH", headers, body: JSON.stringify(change) });
  },

  cancel(id) {
    return this.json(`v1/jobs/${id}/cancel`, { method: "POST" });
  },

  remove(id) {
    return this.call(`v1/jobs/${id}`, { method: "DELETE" });
  },

  async file(id, name) {
    return (await this.call(`v1/jobs/${id}/files/${encodeURIComponent(name)}`)).blob();
  },

  async archive(id) {
    return (await this.call(`v1/jobs/${id}/archive`)).blob();
  },

  /** `what` is "network", "forecast" or "study". */
  preview(what, form) {
    return this.call(`editor/${what}`, { method: "POST", body: form });
  },

  /** Return a form with the network and the study that a job has written, for a job to follow it. */
  async sequel(job) {
    const form = new FormData();
    form.set("network", await this.file(job.id, "network.inp"), job.network);
    form.set("study", await this.file(job.id, "study.toml"), "study.toml");
    form.set("parent", job.id);
    if (job.name) form.set("name", job.name);
    return form;
  },
};
