#include <filesystem>

#include "common/user_error.h"
#include "constraints/file/show_constraints.h"
#include "recorder/recording/archive.h"
#include "recorder/show/show_recording.h"
#include "tools/commands.h"
#include "tools/shared_options.h"

namespace retread {
namespace {

Recording open_to_show(const std::string& folder) {
  try {
    return Recording(folder);
  } catch (const UserError& error) {
    throw error.within("cannot show " + folder);
  }
}

}  // namespace

int run_show(Arguments arguments) {
  Options options(
      {.command = "show",
       .usages = {"DIR [--events | --timeline FILE] [--process N] [--thread N] [--object ADDRESS]", "FILE"},
       .description = "Summarises a recording, or lists its events in the order of their time stamps.\n"
                      "Given a constraints file, prints its constraints with their source lines.",
       .example = "retread show crash-7 --events --thread 2"});
  bool events = false;
  EventFilter filter;
  options.flag("events", events, "list the events; each filter below implies this");
  options.number("process", "N", filter.process, {}, "only those of this process; the first is 0");
  options.number("thread", "N", filter.thread, {.least = 1}, "only those of this thread; the main one is 1");
  options.number("object", "ADDRESS", filter.object, {},
                 "only those on this lock, atomic variable or the like");
  options.flag("numbered", filter.numbered,
               "begin each event with the THREAD:EVENT that 'replay --stop-at' takes");
  std::string timeline;
  options.text("timeline", "FILE", timeline,
               "write the events to a new file that Perfetto opens, or to - for stdout");
  Overhead overhead;
  add_overhead_option(options, overhead);
  const std::string path = options.parse_operand(arguments, "DIR or FILE");
  events = events || filter.process || filter.thread || filter.object || filter.numbered;

  std::error_code absent;
  if (!timeline.empty()) {
    write_timeline(open_to_show(path), filter, timeline);
  } else if (events) {
    print_events(open_to_show(path), filter);
  } else if (std::filesystem::is_regular_file(path, absent) && !is_archive(path)) {
    show_constraints(path, overhead);
  } else {
    print_summary(open_to_show(path));
  }
  return 0;
}

}  // namespace retread
