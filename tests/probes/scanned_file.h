// Runs the rewriter on a file without loading it.
#pragma once

#include <string>

#include "common/files.h"
#include "rewriter/rewrite.h"
#include "rewriter/unwind_tables.h"

namespace retread::test {

class ScannedFile {
 public:
  ScannedFile(const std::string& path, const rewriter::Request& request)
      : file_(path),
        elf_(file_.bytes()),
        image_(rewrite(elf_, request, window_size_for(elf_.layout().text_size))) {}
  ScannedFile(const std::string& path, Density density) : ScannedFile(path, {density, {}, {}}) {}

  [[nodiscard]] const rewriter::ElfFile& elf() const { return elf_; }
  [[nodiscard]] const rewriter::Image& image() const { return image_; }

  // How many probes of that kind an exported function holds.
  [[nodiscard]] std::ptrdiff_t count(std::string_view function, ProbeKind kind) const {
    const auto symbol = elf_.exported_functions().find(function);
    if (symbol == elf_.exported_functions().end()) throw std::runtime_error("no such function");
    const std::vector<rewriter::Interval> functions = read_unwind_tables(elf_).functions;
    const rewriter::Interval extent =
        *std::ranges::find(functions, symbol->second, &rewriter::Interval::begin);
    return std::ranges::count_if(image_.probes, [&](const Probe& probe) {
      return probe.kind == kind && extent.contains(probe.offset);
    });
  }

 private:
  MappedFile file_;
  rewriter::ElfFile elf_;
  rewriter::Image image_;
};

}  // namespace retread::test
