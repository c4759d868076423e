"""Campaigns in the small town, one for each way in which a calibration can end."""

from support.networks import JUNCTIONS, heads_m, town

SITES = ("J2", "J4", "J5", "J7", "J8")
TESTS = {"J4": 14, "J6": 20, "J8": 14}
ROUGHER = (0.7, 0.75, 0.7)


def sheet(truth, unit="m", tests=TESTS, **load):
    """Return exact readings of the true town, in metres whatever `unit` says."""
    elevation_m = {name: z for name, z, _ in JUNCTIONS}
    rows = ["load,site,quantity,value,unit"]
    for node, flow_lps in {None: 0, **tests}.items():
        name = f"at {node}" if node else "normal"
        hydrants = [{"node": node, "flow_lps": flow_lps}] if node else []
        heads = heads_m(truth, hydrants=hydrants, **load)
        rows += [f"{name},{node},hydrant flow,{flow_lps},L/s"] * bool(node)
        rows += [
            f"{name},{site},pressure,{heads[site] - elevation_m[site]:.3f},{unit}"
            for site in SITES
            if site != node
        ]
    return "\n".join([*rows, ""])


def write_campaigns(folder, **model):
    """Write town.inp, and a sheet that is named for each outcome."""
    (folder / "town.inp").write_bytes(town(**model).replace("\n", " ; kept\r\n").encode())
    sheets = {
        "improved": sheet(town(factors=ROUGHER)),
        "unchanged": sheet(town()),
        "failed": sheet(town(), unit="bar"),
        "valve": sheet(town(), link_status={"P5": "closed"}),
    }
    for name, text in sheets.items():
        (folder / f"{name}.csv").write_text(text)
