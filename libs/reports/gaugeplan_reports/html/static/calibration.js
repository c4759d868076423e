// The calibration's report: the residuals on the map, before and after.

function showResiduals(network) {
  const residual = (gauge, moment) => {
    const text = quantity(gauge.kind, gauge[moment], gauge.kind === "length" ? 2 : 1);
    return gauge[moment] > 0 ? `+${text}` : text;
  };
  const readAt = (site, isFlow) =>
    data.gauges
      .filter((gauge) => gauge.site === site && (gauge.kind === "flow") === isFlow)
      .map(
        (gauge) =>
          `Residual: ${residual(gauge, "before")} before, ${residual(gauge, "after")} after`,
      );

  const map = new NetworkMap(network, {
    node: (node) => [network.nodes[node], ...readAt(network.nodes[node], false)],
    link(link) {
      const group = data.groups[network.groupOf[link]];
      const lines = group ? [`Group: ${group.name}`, `Factor: ${group.factor.toFixed(3)}`] : [];
      return [network.links[link], ...lines, ...readAt(network.links[link], true)];
    },
  });

  function colourPipes() {
    if (chosen("colouring") !== "factor") return map.colour([data.plain], () => 0);
    map.colour(
      [...data.factors, data.ungrouped],
      (link) => data.groups[network.groupOf[link]]?.line ?? data.factors.length,
    );
  }

  // One scale for before and after, so that the marks are seen to shrink.
  const largest = {};
  for (const { kind, before, after } of data.gauges) {
    largest[kind] = Math.max(largest[kind] ?? 1e-9, Math.abs(before), Math.abs(after));
  }

  function pinGauges() {
    const moment = chosen("moment");
    byId("moment").textContent = moment;
    const worstFirst = [...data.gauges].sort(
      (a, b) => Math.abs(b[moment]) / largest[b.kind] - Math.abs(a[moment]) / largest[a.kind],
    );
    map.pin(
      worstFirst.map((gauge) => {
        const size = 9 + 19 * Math.sqrt(Math.abs(gauge[moment]) / largest[gauge.kind]);
        return {
          point: network.pointOf(gauge.site, gauge.kind),
          mark: html("i", {
            class: `mark residual ${gauge[moment] < 0 ? "under" : "over"}`,
            style: `width: ${size}px; height: ${size}px`,
          }),
          label: `${gauge.site}: ${residual(gauge, moment)}${gauge.outliers ? " *" : ""}`,
        };
      }),
    );
  }

  onChoice("colouring", colourPipes);
  onChoice("moment", pinGauges);
  onChoice("units", pinGauges);
  colourPipes();
  pinGauges();
}

if (data.network.nodes) showResiduals(new Network(data.network));
