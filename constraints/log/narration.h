// Tells an interleaving in the terms of the source, for a terminal or for a page.
#pragma once

#include "common/report/page.h"
#include "constraints/learning/lesson.h"
#include "constraints/log/log_entry.h"

namespace retread {

// "untested interleaving on `histogram` (stats.c:12)".
std::string title_of(const LogEntry& entry);

// The indented lines below the title: who did what, between or before what.
std::string story_of(const LogEntry& entry);

// The interleaving that a failed run has had in the guard's windows, or else a typical one.
LogEntry example_of(const Candidate& candidate, Course& course);

report::Interleaving lanes_of(const LogEntry& entry);

// Its source line, or else its site.
const std::string& where(const LoggedPlace& place);

}  // namespace retread
