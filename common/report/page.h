// Builds one self-contained HTML page: no scripts, and nothing to fetch.
//
// Every string given to it is text, never markup, so names from a program or a log cannot alter the page.
//
//   Page page("Findings in crash-7");
//   page.interleaving({.title = "data race on `total`", .lanes = {"thread 2", "thread 3"}, .steps = {…}});
//   replace_file("report.html", page.html());
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/report/source_files.h"

namespace retread::report {

// Any member may be empty.
struct Place {
  std::string file{};  // as the compiler named it, or its last part
  int line = 0;
  std::string function{};
  std::string address{};  // "server+0x12a4"
};

struct Step {
  enum class Mark : std::uint8_t {
    plain,
    culprit,  // the access that the finding is about
    due,      // an access that should have come first
  };

  std::size_t lane = 0;
  std::string action;  // "read", "lock"...
  Place place;
  Mark mark = Mark::plain;
  std::string note{};
  std::vector<Place> backtrace{};  // innermost first
};

struct Interleaving {
  std::string title;
  std::string summary{};
  std::vector<std::string> lanes{};  // one name for each thread
  std::vector<Step> steps{};         // in the order of time
};

struct Series {
  struct Point {
    std::uint64_t x = 0;
    std::uint64_t y = 0;
  };

  std::string name;
  std::vector<Point> points;
};

class Page {
 public:
  explicit Page(std::string title, SourceFiles sources = {});

  void heading(std::string_view text);
  void paragraph(std::string_view text);
  void table(const std::vector<std::string>& columns, const std::vector<std::vector<std::string>>& rows);
  // One column for each thread and one row for each step, with the step's source beside it.
  void interleaving(const Interleaving& interleaving);
  void curve(std::string_view x_name, const std::vector<Series>& all_series);

  [[nodiscard]] std::string html() const;

 private:
  [[nodiscard]] std::string source_of(const Step& step);

  std::string title_;
  SourceFiles sources_;
  std::string body_;
};

// "stats.c:88 in add_size", or the address if that is all there is.
std::string describe(const Place& place);

}  // namespace retread::report
