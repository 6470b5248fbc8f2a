module.exports = {
  // These packages are ES modules, which Jest has to compile.
  transform: { '\\.js$': ['babel-jest', { presets: [['@babel/preset-env', { targets: { node: 'current' } }]] }] },
  transformIgnorePatterns: ['/node_modules/(?!(resilient-client|ky|p-retry|is-network-error)/)'],
};
