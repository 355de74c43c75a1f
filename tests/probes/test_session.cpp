#include "tests/probes/test_session.h"

#include <algorithm>

namespace retread::test {

TestSession::TestSession(SessionOptions options) : bytes_(sizeof(Session), '\0') {
  std::ranges::sort(options.sites, {}, &SparseSite::site);
  const std::size_t sites_size = options.sites.size() * sizeof(SparseSite);
  bytes_.append(reinterpret_cast<const char*>(options.sites.data()), sites_size);

  auto& session = *reinterpret_cast<Session*>(bytes_.data());
  session.activity = options.density.ordering ? Activity::record : Activity::run;
  session.serial = options.density.watch == Density::Watch::dense;
  session.watcher = options.density.shortcuts ? Watcher::analyser : Watcher::none;
  session.sparse_sites = {sizeof(Session), sites_size};
  options.tool.copy(session.tool_path.data(), session.tool_path.size() - 1);
  options.cache_folder.copy(session.cache_folder.data(), session.cache_folder.size() - 1);
  path_ = folder_.write("session", bytes_);
}

}  // namespace retread::test
