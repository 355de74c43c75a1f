retread_sources(sources base probes)
retread_in_process_library(retread_events ${sources})
