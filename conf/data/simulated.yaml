# See docs/simulation.md.
rhythm: sinus # the one that every patient has
patients: 4 # each is simulated from another seed
duration_s: 60 # of each recording
ectopy_from_s: 0 # until then, there are no ectopic beats
onset_s: 0 # until then, the rhythm is sinus
