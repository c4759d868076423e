// What the changes to a plan cost, before it is planned again.

// These fields change what the fire flows are, and so the figure even if the field work stays.
const OTHER_YARDSTICK = {
  hydrants: "As changed, fire flows are judged at the listed hydrants only.",
  min_pressure: "As changed, fire flows are judged at the new least pressure.",
};

class Costs {
  isAsking = false;
  isStale = false;

  /** `result` is design.json or survey.json. `formOf` returns the form of the plan as changed. */
  constructor(result, formOf, onTests) {
    const design = result.designs?.find((each) => each.loggers === result.recommended);
    Object.assign(this, { formOf, onTests });
    this.loggers = design?.sites ?? [];
    this.meters = design?.meters ?? [];
    this.fallbacks = design?.fallbacks.filter((fallback) => !fallback.meter) ?? [];
    this.accuracy = design?.accuracy;
    this.surveyError = design ? null : result.error_after;
    this.tests = result.study.loads
      .filter((load) => load.hydrants.length)
      .map(({ name, hydrants }) => ({ name, hydrants: hydrants.map((hydrant) => hydrant.node) }));
  }

  standInsOf(site, marks) {
    const standIns = this.fallbacks.find((fallback) => fallback.site === site)?.stand_ins ?? [];
    return standIns.filter((other) => marks.get(other.site) !== "exclude");
  }

  /** Return the loggers as changed, and the moves: an excluded one goes to its best stand-in. */
  placed(edits) {
    const [{ marks }, moves] = [edits.now, []];
    if (this.surveyError) return [[], moves];
    const sites = new Set([...this.loggers.filter((id) => !marks.has(id)), ...edits.marked("pinned")]);
    for (const site of this.loggers.filter((id) => marks.get(id) === "exclude")) {
      const standIns = this.standInsOf(site, marks).map((other) => other.site);
      const other = standIns.find((id) => marks.has(id)) ?? standIns.find((id) => !sites.has(id));
      if (other && !marks.has(other)) sites.add(other);
      moves.push(other ? `${other} stands in for ${site}.` : `${site} has no stand-in.`);
    }
    return [[...sites], moves];
  }

  /** Ask about the newest state. A change that comes meanwhile is asked about next. */
  async update(edits) {
    this.isStale = true;
    if (this.isAsking) return;
    this.isAsking = true;
    byId("cost").ariaBusy = "true";
    try {
      while (this.isStale && !this.isEnded) {
        this.isStale = false;
        const [[sites, moves], form] = [this.placed(edits), this.formOf()];
        for (const site of sites) form.append("placed", site);
        for (const link of this.meters) form.append("metered", link);
        const expected = { ...(await (await api.preview("forecast", form)).json()), sites };
        this.planned ??= expected;
        const yardsticks = Object.entries(OTHER_YARDSTICK).filter(([name]) => form.has(name));
        const remarks = [...yardsticks.map(([, text]) => text), ...moves];
        if (!this.isStale && !this.isEnded) this.show(expected, remarks);
      }
    } catch (error) {
      byId("cost").replaceChildren("What this costs is not known.");
      refused(error);
    } finally {
      this.isAsking = false;
      byId("cost").ariaBusy = "false";
    }
  }

  /** A survey is judged at more hydrants than a change is, so its own figure sets the scale. */
  percent(own) {
    const [now, planned] = [own, this.planned.fire_percent].map((p) => Math.log1p(p / 100));
    const scaled = 100 * Math.expm1((1.96 * this.surveyError * now) / planned);
    return own === null ? "–" : `±${(scaled > 0 && planned ? scaled : own).toFixed(1)}%`;
  }

  show(expected, remarks) {
    const rows = [
      ["Fire flows known to", ({ fire_percent }) => this.percent(fire_percent)],
      ...(this.surveyError ? [] : [["Loggers to place", ({ sites }) => `${sites.length}`]]),
      ["Hydrant tests", ({ tests }) => `${tests.length}`],
      ["Groups whose roughness is learnt", ({ groups_told, groups }) => `${groups_told} of ${groups}`],
    ];
    const row = (tag, ...cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
    const cells = rows.map(([label, of]) => row("td", label, of(this.planned), of(expected)));
    const notes = [...remarks, ...expected.changes].join(" ");
    byId("cost").replaceChildren(
      html("table", {}, html("thead", {}, row("th", "", "The plan", "As changed")), html("tbody", {}, ...cells)),
      html("p", { class: "note" }, `${notes} Planning again chooses afresh all sites that are not pinned.`),
    );
    this.onTests(expected.sites, expected.tests);
  }
}
