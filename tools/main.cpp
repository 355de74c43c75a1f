// The `retread` program: picks the command, and turns exceptions into messages and exit statuses.
#include <fmt/core.h>

#include <algorithm>
#include <cstdio>
#include <numeric>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/rollback/checkpoints/restore.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "replayer/replay_run.h"
#include "supervisor/launch/launch.h"
#include "supervisor/launch/scan.h"
#include "tools/commands.h"

namespace retread {
namespace {

struct Command {
  std::string_view name;
  std::string_view summary;  // empty for a command that only retread itself runs
  int (*run)(Arguments);
};

int run_help(Arguments arguments);

constexpr std::array commands{
    Command{"record", "run a program and record it", run_record},
    Command{"replay", "run a recorded program again, exactly as it ran", run_replay},
    Command{"pack", "make one file of a recording and its binaries", run_pack},
    Command{"learn", "learn the tested interleavings from passing runs", run_learn},
    Command{"protect", "run a program and keep it to those interleavings", run_protect},
    Command{"explore", "search for a schedule under which a program fails", run_explore},
    Command{"analyze", "find data races and deadlocks in a recording", run_analyze},
    Command{"control", "reload or switch off a running protect", run_control},
    Command{"report", "merge and rank the logs of protect", run_report},
    Command{"explain", "find the interleaving behind a recorded failure", run_explain},
    Command{"allow", "allow a dependence that protect has logged", run_allow},
    Command{"merge", "combine constraints files or coverage databases", run_merge},
    Command{"carry", "carry constraints over to a new build", run_carry},
    Command{"show", "print a recording or a constraints file", run_show},
    Command{"doctor", "check what this host can do", run_doctor},
    Command{"internal-heal", "", run_heal},
    Command{"internal-scan", "", run_scan},
    Command{"help", "describe a command", run_help},
};

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t replaced = diagonal + (letter == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

const Command& find_command(std::string_view name) {
  const auto distance = [name](const Command& command) { return edit_distance(name, command.name); };
  const Command& nearest = *std::ranges::min_element(commands, {}, distance);
  if (nearest.name == name) return nearest;
  const bool near = distance(nearest) <= 2 && !nearest.summary.empty();
  throw UserError(fmt::format("'{}' is not a command", name),
                  near ? fmt::format("did you mean '{}'?", nearest.name) : "see 'retread --help'");
}

int run_help(Arguments arguments) {
  if (!arguments.empty() && !arguments[0].starts_with('-')) {
    return find_command(arguments[0]).run(std::array{std::string("--help")});
  }
  fmt::print(
      "Usage: retread COMMAND [OPTION...]\n\n"
      "Records, replays and constrains the interleavings of unmodified multithreaded programs.\n\n"
      "Commands:\n");
  for (const Command& command : commands) {
    if (!command.summary.empty()) fmt::print("  {:9} {}\n", command.name, command.summary);
  }
  fmt::print(
      "\n'retread COMMAND --help' gives a command's options and an example.\n"
      "'retread --version' prints the version.\n");
  return 0;
}

int dispatch(Arguments arguments) {
  if (arguments.empty()) throw UserError("no command given", "see 'retread --help'");
  const std::string& name = arguments[0];
  if (name == "--version") {
    fmt::print("retread {}\n", RETREAD_VERSION);
    return 0;
  }
  try {
    return find_command(name == "--help" || name == "-h" ? "help" : name).run(arguments.subspan(1));
  } catch (const HelpShown&) {
    return 0;
  }
}

}  // namespace
}  // namespace retread

int main(int argc, char** argv) {
  using namespace retread;
  survive_file_size_limit();
  start_at_checkpoint = restore_for_replay;
  try {
    const int status = dispatch(std::vector<std::string>(argv + std::min(argc, 1), argv + argc));
    if (std::fflush(stdout) != 0) throw_errno("write", "the output");
    return status;
  } catch (const DoneByStoredTool& done) {
    return done.status;
  } catch (const Interrupted& interruption) {
    return exit_status_for_signal(interruption.signal);
  } catch (const UserError& error) {
    say(error.what());
    if (!error.way_out().empty()) say(error.way_out());
    return static_cast<int>(error.status());
  } catch (const std::system_error& error) {
    say(error.what());
  } catch (const std::bad_alloc&) {
    say("there is not enough memory for this input");
  } catch (const std::exception& error) {
    say(std::string("internal fault: ") + error.what());
  }
  return static_cast<int>(FailureStatus::own);
}
