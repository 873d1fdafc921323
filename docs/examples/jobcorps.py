"""The paper's Job Corps table and figure. Writes jobcorps.tex and jobcorps.png."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import mediatedid as md

# The data reject the paper's formula, which is linear in M. We reproduce it, with that warning.
warnings.simplefilter("default", md.DiagnosticWarning)

FORMULA = "dY ~ G*M*(female + age + educ + black)"
jc = md.datasets.load_jobcorps()


def model(treatment, before, after, weeks, scale):
    share = jc[weeks] / 100
    # As in the paper, the four ordinal levels enter the formula as a number.
    levels = 1 * (share > 0) + (share > 0.5) + (share == 1)
    data = jc.assign(
        G=jc[treatment],
        M=share if scale == "Continuous" else levels,
        dY=np.log1p(jc[after]) - np.log1p(jc[before]),
    )
    return md.MediatedDiD.from_formula(FORMULA, data)


years = {
    "Year 1": ("trainy1", "mwearn", "earny2", "pworky2"),
    "Year 2": ("trainy2", "earny2", "earny3", "pworky3"),
}
models = {
    (year, scale): model(*columns, scale)
    for year, columns in years.items()
    for scale in ("Continuous", "Ordinal")
}

table = md.summary_col(
    [each.fit(cov_type="eif") for each in models.values()],
    model_names=[md.Latex(f"{scale} $M$", f"{scale} M") for _, scale in models],
    groups=dict.fromkeys(years, 2),
    transpose=True,
    labels={
        "indirect": md.Latex(r"$\tau_{IE}$", "Indirect"),
        "direct": md.Latex(r"$\tau_{DE}$", "Direct"),
        "total": md.Latex(r"$\tau$", "Total"),
    },
    digits=4,
    stars=(0.05, 0.01, 0.001),
    stars_on="uncertainty",
    counts=False,
    caption="Estimated treatment effects in the Job Corps Study",
    label="tab:jobcorps",
)
print(table)
table.as_latex("jobcorps.tex")

figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), sharey=True, layout="constrained")
key = {}
for ax, ((year, scale), each) in zip(axes.flat, models.items()):
    label = "Share of weeks employed" if scale == "Continuous" else "Level of employment"
    each.fit_controlled().plot(ax, labels={"M": label})
    ax.set(title=f"{year}, {scale.lower()} mediator", ylabel="")
    ax.get_legend().remove()
    if scale == "Continuous":
        key |= {name: handle for handle, name in zip(*ax.get_legend_handles_labels())}
figure.supylabel("Controlled direct effect on log earnings", fontsize="medium")
figure.legend(key.values(), key, loc="outside lower center", ncols=4, frameon=False)
figure.savefig("jobcorps.png", dpi=110)
