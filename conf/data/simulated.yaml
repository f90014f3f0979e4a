# See docs/simulation.md.
rhythm: sinus
patients: 4
duration_s: 60
ectopy_from_s: 0
onset_s: 0 # until then, the rhythm is sinus
