// The job API, as the page calls it.
"use strict";

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status; // 0 if the server did not answer
  }
}

const api = {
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
    const answer = await fetch(`v1/jobs${path}`, { ...options, headers }).catch(() => {
      const cause = options.body ? "The upload did not get through" : "The server does not answer";
      throw new Refusal(0, `${cause}.`);
    });
    if (answer.ok) return answer;
    const body = await answer.json().catch(() => ({}));
    throw new Refusal(answer.status, body.detail ?? `The server answered ${answer.status}.`);
  },

  async json(path, options) {
    return (await this.call(path, options)).json();
  },
  page(token) {
    return this.json(`?${new URLSearchParams({ page_size: 20, page_token: token })}`);
  },
  job(id) {
    return this.json(`/${id}`);
  },
  submit(form) {
    return this.json("", { method: "POST", body: form });
  },
  cancel(id) {
    return this.json(`/${id}/cancel`, { method: "POST" });
  },
  remove(id) {
    return this.call(`/${id}`, { method: "DELETE" });
  },
  async file(id, name) {
    return (await this.call(`/${id}/files/${encodeURIComponent(name)}`)).blob();
  },

  /** Return a form with the network and the study that a job has written. */
  async sequel(job) {
    const form = new FormData();
    form.set("network", await this.file(job.id, "network.inp"), job.network);
    form.set("study", await this.file(job.id, "study.toml"), "study.toml");
    return form;
  },
};
