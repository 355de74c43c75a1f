#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "common/files.h"
#include "constraints/log/report.h"
#include "tools/commands.h"

namespace retread {

int run_report(Arguments arguments) {
  Options options(
      {.command = "report",
       .usages = {"[--format text|json|html] [-o FILE] [OPTION...] LOG..."},
       .description =
           "Merges the logs of 'retread protect' from any number of hosts, and ranks their violations.",
       .example = "retread report --format html -c server.constraints -o report.html logs/*.jsonl"});
  std::string format;
  std::string output;
  std::string file;
  std::vector<std::string> source_folders;
  options.text("format", "FORMAT", format, "text, json or html (default: by the ending of -o, else text)");
  options.text("output,o", "FILE", output, "write the report here instead of to stdout");
  options.text("constraints,c", "FILE", file, "the constraints, for the page's learning curve");
  options.custom(
      "source", "DIR", [&](const std::string& folder) { source_folders.push_back(folder); },
      "look here for the source that the page shows; may be repeated");
  Operands operands = options.parse(arguments);
  std::vector<std::string>& logs = operands.names;
  logs.insert(logs.end(), operands.command.begin(), operands.command.end());
  if (logs.empty()) options.reject("LOG is missing");
  if (format.empty())
    format = output.ends_with(".html") ? "html" : output.ends_with(".json") ? "json" : "text";
  if (format != "text" && format != "json" && format != "html") {
    options.reject(fmt::format("--format takes text, json or html, not '{}'", format));
  }
  const auto is_output = [&output](const std::string& input) {
    std::error_code absent;
    return std::filesystem::equivalent(input, output, absent);
  };
  if (is_output(file) || std::ranges::any_of(logs, is_output)) options.reject("-o names one of the inputs");

  const std::string text = report_on_logs(logs, format, file, source_folders);
  if (std::error_code absent; output.empty()) {
    fmt::print("{}", text);
  } else if (std::filesystem::is_other(output, absent)) {
    write_all(open_file(output, O_WRONLY), text, output);
  } else {
    replace_file(output, text);
  }
  return 0;
}

}  // namespace retread
