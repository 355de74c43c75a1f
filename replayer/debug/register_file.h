#pragma once

#include <string>
#include <vector>

#include "supervisor/inspect/process.h"

namespace retread {

// The layout that gdb assumes for x86-64 Linux when the target describes none.
class RegisterFile {
 public:
  CpuRegisters general{};
  user_fpregs_struct floating{};

  [[nodiscard]] std::string bytes() {
    std::string all;
    for (const auto& [field, size] : fields())
      all += field == nullptr ? std::string(size, '\0') : std::string(static_cast<char*>(field), size);
    return all;
  }

  void assign(std::string_view all) {
    for (const auto& [field, size] : fields()) {
      if (field != nullptr) all.copy(static_cast<char*>(field), size);
      all.remove_prefix(std::min(size, all.size()));
    }
  }

 private:
  std::vector<std::pair<void*, std::size_t>> fields() {
    CpuRegisters& r = general;
    std::vector<std::pair<void*, std::size_t>> list;
    for (auto* field : {&r.rax, &r.rbx, &r.rcx, &r.rdx, &r.rsi, &r.rdi, &r.rbp, &r.rsp, &r.r8, &r.r9, &r.r10,
                        &r.r11, &r.r12, &r.r13, &r.r14, &r.r15, &r.rip})
      list.emplace_back(field, 8);
    for (auto* field : {&r.eflags, &r.cs, &r.ss, &r.ds, &r.es, &r.fs, &r.gs}) list.emplace_back(field, 4);
    for (std::size_t index = 0; index < 8; ++index) list.emplace_back(&floating.st_space[index * 4], 10);
    // Of the x87's eight words of state, the control and status words are passed on.
    list.insert(list.end(), {{&floating.cwd, 2},
                             {nullptr, 2},
                             {&floating.swd, 2},
                             {nullptr, 26},
                             {floating.xmm_space, sizeof floating.xmm_space},
                             {&floating.mxcsr, 4},
                             {&r.orig_rax, 8},
                             {&r.fs_base, 8},
                             {&r.gs_base, 8}});
    return list;
  }
};

}  // namespace retread
