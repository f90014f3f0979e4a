# See docs/simulation.md.
rhythm: sinus
patients: 4
duration_s: 60
ectopy_from_s: 0
